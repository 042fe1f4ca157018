"""How much of the burst's own light lies under its echo."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from grbsearch.core.lightcurve import Floats
from grbsearch.search.spline.fit import Fit, SplineFitter
from grbsearch.search.spline.model import Shape


def pedestal(shape: Shape) -> float:
    """The burst's own flux under the echo, over the echo's, where the echo is bright."""
    return _over_echo(shape, _under_core(shape)[1])


def _own_share(shape: Shape) -> float:
    """As `pedestal`, but of pulses only: a decaying tail does not count."""
    own = _under_core(shape)[1]
    hull = own[0] + np.r_[0, np.cumsum(optimize.isotonic_regression(np.diff(own)).x)]
    return _over_echo(shape, own - hull)


def without_own_pulse(fitter: SplineFitter, lens: Fit) -> tuple[SplineFitter, Fit] | None:
    """The fit in which the echo is the whole second episode, if `lens` makes it a minor part.

    Any pulse can be read as a weak echo plus a remainder, and no test can refute that reading.
    """
    shape, knots = lens.shape, fitter.layout.knots
    (middle, half), share = shape.core(), _own_share(shape)
    if share < 1 or shape.delay < 3 * half:
        return None
    first = max(middle + shape.delay - 3 * half, middle + 2 * half)
    under = knots.free & (knots.times > first) & (knots.times < middle + shape.delay + 4 * half)
    if not (knots.free & ~under).any():
        return None
    cleared = replace(fitter, layout=replace(fitter.layout, knots=knots.select(~under)))
    fit = cleared.lens(shape.delay, min(shape.amplitude * (1 + share), 1.0))
    return (cleared, fit) if fit.n_knots else None


def _under_core(shape: Shape) -> tuple[Floats, Floats]:
    """The first image around its core, and the same one delay later."""
    middle, half = shape.core()
    times = np.linspace(middle - 2 * half, middle + 2.5 * half, 400)
    first, later = (np.interp(times + t, shape.knots.times, shape.rates) for t in (0, shape.delay))
    return first, later


def _over_echo(shape: Shape, rates: Floats) -> float:
    first = _under_core(shape)[0]
    return max(float(rates @ first), 0.0) / max(shape.amplitude * float(first @ first), 1e-30)
