"""The free-form light curve and its echo as a linear model of the counts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from grbsearch.core.lightcurve import Floats
from grbsearch.search.spline.basis import hat_counts
from grbsearch.search.spline.layout import Knots, SplineLayout


@dataclass(frozen=True, eq=False)
class Shape:
    """A light curve above the background, in counts a second at each knot, and its echo."""

    knots: Knots
    rates: Floats
    delay: float = 0.0
    amplitude: float = 0.0
    """Second image over first: 0 for no echo."""

    def images(self, layout: SplineLayout) -> tuple[Floats, Floats]:
        """The design matrices of the first image and of an echo as bright, for the free knots."""
        times, free = self.knots.times, self.knots.free
        first = hat_counts(times, layout.start, layout.stop)[:, free]
        return first, hat_counts(times, layout.start - self.delay, layout.stop - self.delay)[
            :, free
        ]

    def core(self) -> tuple[float, float]:
        """The middle and the half-width of the part that carries the signal's power."""
        times = np.linspace(
            self.knots.times[:-1], self.knots.times[1:], 8, endpoint=False
        ).T.ravel()
        power = np.interp(times, self.knots.times, np.maximum(self.rates, 0)) ** 2
        running = np.cumsum(power * np.gradient(times)) + 1e-30 * np.arange(len(times))
        low, middle, high = np.interp([0.16, 0.5, 0.84], running / running[-1], times)
        return float(middle), float(high - low) / 2

    def warps(self, layout: SplineLayout, core: tuple[float, float]) -> Floats:
        """How the counts change if both images alike are moved, stretched or skewed."""
        first = replace(self, delay=0.0, amplitude=1.0)
        return (first.slopes(layout, core) + self.slopes(layout, core))[:, 1:]

    def slopes(self, layout: SplineLayout, core: tuple[float, float]) -> Floats:
        """How the counts change with the echo's amplitude, delay, width and asymmetry."""
        edges = np.array([layout.start, layout.stop]) - self.delay
        echo = hat_counts(self.knots.times, *edges) @ self.rates
        rate = self.amplitude * np.interp(edges, self.knots.times, self.rates)
        offset = edges - core[0]
        # Displacements level off, so that a distant faint episode is not moved past its width.
        stretch = np.clip(offset, -4 * core[1], 4 * core[1])
        moved = [rate, rate * stretch, rate * np.abs(stretch)]
        return np.column_stack([echo, *(flow[0] - flow[1] for flow in moved)])


@dataclass(frozen=True, eq=False)
class Solution:
    """A linear fit to one row. Parameters: the free knots, extra columns, the background."""

    mean: Floats
    covariance: Floats
    ln_det: float
    """Of the covariance."""
    expected: Floats
    design: Floats


def solve(
    layout: SplineLayout, row: int, variance: Floats, columns: Floats, widths: Floats
) -> Solution:
    """Weighted least squares, with a Gaussian prior of `widths` on the `columns`."""
    design = np.hstack([columns, layout.level[row] * layout.drift])
    prior = np.r_[widths, np.ones(layout.drift.shape[1])]
    whitened = design / np.sqrt(variance)[:, None]
    precision = whitened.T @ whitened + np.diag(prior**-2.0)
    norms = np.sqrt(np.diag(precision))
    scaled = precision / np.outer(norms, norms) + 1e-11 * np.eye(len(norms))
    factor, _ = linalg.lapack.dpotrf(scaled, lower=True)
    inverse, _ = linalg.lapack.dpotri(factor, lower=True)
    covariance = (inverse + np.tril(inverse, -1).T) / np.outer(norms, norms)
    flat = layout.level[row] * layout.widths
    mean = covariance @ (design.T @ ((layout.counts[row] - flat) / variance))
    ln_det = -2 * float(np.log(np.diag(factor) * norms).sum())
    return Solution(mean, covariance, ln_det, flat + design @ mean, design)


def rate_widths(layout: SplineLayout, knots: Knots) -> Floats:
    """A prior on the knots' rates that only keeps those outside the data from being singular."""
    return np.full(knots.free.sum(), 10 * (layout.counts[0] / layout.widths).max())


def with_rates(shape: Shape, mean: Floats) -> Shape:
    rates = np.zeros(len(shape.knots.times))
    rates[shape.knots.free] = mean[: shape.knots.free.sum()]
    return replace(shape, rates=rates)
