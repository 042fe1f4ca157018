"""The evidence for a free-form light curve, by Laplace's method at its best knots.

The prior, the same for the lens and the null:
- each knot follows the last after a time that is log-uniform over four decades;
- the rate at a knot is zero with probability 1/4, and otherwise log-uniform (flat at the faint
  end) from 0.01 to 1,000 times the background;
- the background is the Gaussian process of `background.py`.
The lens adds an amplitude, uniform from 0.08 to 1, and a delay that is log-uniform over
the whole range searched, which charges it for looking everywhere.
"""

import numpy as np
from scipy import special

from grbsearch.core.lightcurve import Floats
from grbsearch.search.spline.layout import Knots, SplineLayout
from grbsearch.search.spline.model import Shape, Solution

AMPLITUDE_RANGE = (0.08, 1.4)
"""Fits may go above 1, to show that the second episode is the brighter."""
_SPACING_RANGE = np.log(1e4)
_FAINTEST, _BRIGHTEST = 0.01, 1000.0
_ZERO_PROBABILITY = 0.25
# A knot that the data did not place can move by this share of the way to its nearest neighbour.
_KNOT_PLAY = 0.5


def ln_evidence(layout: SplineLayout, variance: Floats, shape: Shape, solution: Solution) -> float:
    """Of the summed counts, at a fixed echo, up to a constant that depends on `variance`."""
    knots = shape.knots
    n, drifts = knots.free.sum(), layout.drift.shape[1]
    chi2 = ((layout.counts[0] - solution.expected) ** 2 / variance).sum()
    chi2 += (solution.mean[-drifts:] ** 2).sum()
    volume = 0.5 * solution.ln_det + 0.5 * (len(solution.mean) - drifts) * np.log(2 * np.pi)

    needed = np.convolve(knots.free, np.ones(3))[1:-1] > 0
    spacing = np.diff(knots.times[needed])
    play = _KNOT_PLAY * np.minimum(spacing, np.r_[spacing[1:], np.inf])
    if knots.play is not None:
        play = np.where(knots.play[needed][1:] > 0, knots.play[needed][1:], play)
    prior = ln_knot_prior(layout, knots.select(needed), np.maximum(solution.mean[:n], 0))
    return float(-0.5 * chi2 + volume + np.log(play).sum() + prior)


def ln_knot_prior(layout: SplineLayout, knots: Knots, rates: Floats) -> float:
    """The prior density of the knots' times, and of the `rates` at the free ones."""
    scales = (rates + _FAINTEST * layout.level[0]) * np.log1p(_BRIGHTEST / _FAINTEST)
    values = np.log((1 - _ZERO_PROBABILITY) / scales).sum()
    values += (len(knots.times) - len(rates)) * np.log(_ZERO_PROBABILITY)
    return float(values - np.log(np.diff(knots.times) * _SPACING_RANGE).sum())


def ln_echo_prior(shape: Shape, amplitude_err: float, delay_range: tuple[float, float]) -> float:
    """The prior density of an echo's amplitude and delay, averaged over their posterior."""
    decades = max(np.log(delay_range[1] / delay_range[0]), 1.0)
    fainter = special.log_ndtr(max((1 - shape.amplitude) / amplitude_err, -5))
    return float(fainter - np.log((1 - AMPLITUDE_RANGE[0]) * shape.delay * decades))
