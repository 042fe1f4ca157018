"""What real bursts look like, one cell at a time: each step of the filter in `cascade`.

A step takes what is left of the data once the echo is taken off, and the variance of all that
blurs it. It gives the source's part, that part's variance, and the density of the data.
"""

from typing import Any

from grbsearch.core.constants import FLUENCE_E_FOLDS, RESTART_CHANCE, STOP_CHANCE, SourceModel
from grbsearch.fit.lean import helper
from grbsearch.fit.simd import exp, if_positive, maximum, sqrt

Lanes = Any
"""A value for each of eight amplitudes."""

_TINY = 1e-9
# The densities leave out the 1/√2π that all Gaussians share.
_ROOT_TWO_PI = 2.5066


@helper
def period_step(
    left: Lanes, blur: Lanes, alive: Lanes, scale: float, share: float, model: SourceModel
) -> tuple[Lanes, Lanes, Lanes]:
    """The source's counts in a whole cell: none, or any positive number of about `scale`.

    `alive` is the chance that it shone a period earlier, and `share` is near 1 for a long period.
    """
    sigma = sqrt(blur)
    z = left / sigma
    dark = alive * (STOP_CHANCE * share) + (1 - alive) * (1 - RESTART_CHANCE * share)
    nothing = dark * (exp(-0.5 * z * z) + 2 * model.tail_share / (1 + z * z)) / sigma
    # Logistic and hyperbolic stand-ins for the mass and the mean of a Gaussian cut at zero.
    positive = 1 / (1 + exp((-1.6 - 0.07 * z * z) * z))
    mean = 0.5 * (left + sqrt(left * left + 2.5 * blur / (1 + 0.3 * z * z)))
    something = (1 - dark) * positive * (_ROOT_TWO_PI / (FLUENCE_E_FOLDS * scale))
    shining = something / (something + nothing)
    flux = shining * mean
    return flux, maximum(shining * (blur + mean * mean) - flux * flux, 0.0), nothing + something


@helper
def expected_detail(
    fluxes: tuple[Lanes, ...],
    flux_variance: Lanes,
    parent: Lanes,
    error: Lanes,
    surprise: Lanes,
    roughness: Lanes,
    factor: Lanes,
    model: SourceModel,
) -> tuple[Lanes, Lanes, Lanes]:
    """For the middle one of five cells: its detail by interpolation, its best guess, and the
    variance.

    `error` and `surprise` are those of the cell before, and `parent` is its parent's surprise.
    """
    far_left, left, flux, right, far_right = fluxes
    slope, curvature, square = (left - right) / 8, left + right - 2 * flux, flux * flux
    smooth = model.slope * slope - model.third_difference * (far_left - far_right - 16 * slope)
    mean = smooth + model.carry_over * error
    mean = mean * flux / sqrt(square + model.saturation * mean * mean + _TINY)
    variance = model.from_slope * slope * slope + model.from_curvature * curvature * curvature
    variance += model.from_parent * parent + model.from_neighbour * surprise
    variance = factor * (variance + model.from_level * roughness * square) + _TINY
    ceiling = model.ceiling * (square + flux_variance) + _TINY
    return smooth, mean, variance * ceiling / (variance + ceiling)


@helper
def _gaussian(
    left: Lanes, blur: Lanes, mean: Lanes, variance: Lanes, weight: Lanes
) -> tuple[Lanes, ...]:
    """One part of a mixture: its density; that times the noise's share of `left`, and its
    square."""
    inverse, miss = 1 / (blur + variance), left - mean
    density = weight * exp(-0.5 * miss * miss * inverse) * sqrt(inverse)
    noise = miss * blur * inverse
    score = variance * inverse * (miss * miss * inverse - 1)
    return (
        density,
        density * noise,
        density * (noise * noise + variance * blur * inverse),
        density * score,
    )


@helper
def _mixture(
    left: Lanes, blur: Lanes, mean: Lanes, variance: Lanes, weight: Lanes, model: SourceModel
) -> tuple[Lanes, ...]:
    """The sums of `_gaussian` over a narrow part, a wide one and Cauchy tails."""
    narrow = _gaussian(
        left, blur, mean, model.narrow_variance * variance, model.narrow_share * weight
    )
    wide = _gaussian(left, blur, mean, variance, (1 - model.narrow_share) * weight)
    miss = left - mean
    inverse = 1 / (miss * miss + 4 * (blur + variance))
    tail, noise = 1.6 * model.tail_share * sqrt(blur + variance) * inverse, miss * blur * inverse
    spread = noise * noise + blur * (miss * miss + variance) * inverse
    return (
        narrow[0] + wide[0] + tail,
        narrow[1] + wide[1] + tail * noise,
        narrow[2] + wide[2] + tail * spread,
        narrow[3] + wide[3] + tail,
    )


@helper
def colour_step(
    left: Lanes, blur: Lanes, mean: Lanes, variance: Lanes, model: SourceModel
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    density, first, second, score = _mixture(left, blur, mean, variance, 0 * left + 1, model)
    noise = first / density
    return left - noise, maximum(second / density - noise * noise, 0.0), density, score / density


@helper
def detail_step(
    left: Lanes,
    blur: Lanes,
    mean: Lanes,
    variance: Lanes,
    fluxes: tuple[Lanes, ...],
    flux_variance: Lanes,
    model: SourceModel,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The last result is the score for the variance: positive if it should have been larger.

    A half may be empty only if the cell beside it is, as at the edge of an episode.
    """
    flux, square = fluxes[2], fluxes[2] * fluxes[2]
    near, far = if_positive(left, fluxes[3], fluxes[1]), if_positive(left, fluxes[1], fluxes[3])
    likely = model.empty_share * square / (square + model.empty_contrast * near * near + _TINY)
    other = model.empty_share * square / (square + model.empty_contrast * far * far + _TINY)
    width, signed = flux_variance + model.empty_variance * square, if_positive(left, flux, 0 - flux)
    empty = _gaussian(left, blur, signed, width, likely)
    # The other half's being empty matters only in faint cells, where a rough Gaussian will do.
    chi = (left + signed) * (left + signed) / (blur + width)
    opposite = other / ((1 + chi * (0.5 + chi * (0.125 + chi / 48))) * sqrt(blur + width))
    shared = _mixture(left, blur, mean, variance, 1 - likely - other, model)
    inverse = 1 / (shared[0] + empty[0])
    noise = (shared[1] + empty[1]) * inverse
    spread = maximum((shared[2] + empty[2]) * inverse - noise * noise, 0.0)
    return left - noise, spread, shared[0] + empty[0] + opposite, shared[3] * inverse


@helper
def adapted(factor: Lanes, score: Lanes, model: SourceModel) -> Lanes:
    """A factor on the variance, moved a little way towards what the last cell asked for."""
    step = model.learning_rate * score
    return factor * (1 + step / (1 + maximum(step, 0 - step))) + model.relaxation * (1 - factor)
