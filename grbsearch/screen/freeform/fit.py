"""Fit the summed counts with a free-form light curve, with and without an echo.

Given the knots, the delay and the echo's amplitude, the model is linear. The delay and the
amplitude enter as two more columns, its derivatives, and are updated by Gauss–Newton steps.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from grbsearch.lightcurve import Floats
from grbsearch.screen.freeform.layout import Knots, Layout
from grbsearch.screen.freeform.spline import hat_counts, keep_positive, prune

KNOT_CHI2 = 12.0
"""A knot stays if it lowers χ² by this much, which is about what its prior costs."""
AMPLITUDE_RANGE = (0.08, 1.4)
_POSITIVE_SIGMA = 2.0
_MAX_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Shape:
    """A light curve above the background, in counts a second at each knot, and its echo."""

    knots: Knots
    rates: Floats
    delay: float = 0.0
    amplitude: float = 0.0
    """Second image over first: 0 for no echo."""

    def images(self, layout: Layout) -> tuple[Floats, Floats]:
        """The design matrices of the first image and of an echo as bright, for the free knots."""
        times, free = self.knots.times, self.knots.free
        first = hat_counts(times, layout.start, layout.stop)[:, free]
        return first, hat_counts(times, layout.start - self.delay, layout.stop - self.delay)[
            :, free
        ]

    def flux(self) -> Floats:
        """The counts that each knot stands for."""
        return self.rates * np.gradient(self.knots.times) * self.knots.free

    def core(self) -> tuple[float, float]:
        """The middle and the half-width of the part that carries the signal's power."""
        times = np.linspace(
            self.knots.times[:-1], self.knots.times[1:], 8, endpoint=False
        ).T.ravel()
        power = np.interp(times, self.knots.times, np.maximum(self.rates, 0)) ** 2
        running = np.cumsum(power * np.gradient(times)) + 1e-30 * np.arange(len(times))
        low, middle, high = np.interp([0.16, 0.5, 0.84], running / running[-1], times)
        return float(middle), float(high - low) / 2

    def slopes(self, layout: Layout, core: tuple[float, float]) -> Floats:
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


def solve(layout: Layout, row: int, variance: Floats, columns: Floats, widths: Floats) -> Solution:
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


def rate_widths(layout: Layout, knots: Knots) -> Floats:
    """A prior on the knots' rates that only keeps those outside the data from being singular."""
    return np.full(knots.free.sum(), 10 * (layout.counts[0] / layout.widths).max())


def with_rates(shape: Shape, mean: Floats) -> Shape:
    rates = np.zeros(len(shape.knots.times))
    rates[shape.knots.free] = mean[: shape.knots.free.sum()]
    return replace(shape, rates=rates)


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits to the summed counts, all with one variance so that they can be compared."""

    layout: Layout
    variance: Floats

    @classmethod
    def of(cls, layout: Layout, amplitude: float) -> "Fitter":
        rough = cls(layout, layout.noise(0, np.maximum(layout.counts, layout.background)[0], 0))
        dense = rough.solve(Shape(layout.knots, np.empty(0)))
        return cls(
            layout, layout.noise(0, np.maximum(dense.expected, layout.background[0]), amplitude)
        )

    def solve(self, shape: Shape, extra: Floats | None = None) -> Solution:
        """The best rates at the knots of `shape`. The `extra` columns have unit priors."""
        first, echo = shape.images(self.layout)
        columns, widths = first + shape.amplitude * echo, rate_widths(self.layout, shape.knots)
        if extra is not None:
            columns, widths = np.hstack([columns, extra]), np.r_[widths, np.ones(extra.shape[1])]
        return solve(self.layout, 0, self.variance, columns, widths)

    def simplify(
        self, dense: Shape, extra: Floats | None = None, threshold: float = KNOT_CHI2
    ) -> tuple[Shape, Solution]:
        """The light curve with only the knots that it needs, and no negative flux."""
        solution, knots = self.solve(dense, extra), dense.knots
        others = len(solution.mean) - knots.free.sum()
        rows = np.flatnonzero(np.r_[knots.free, np.ones(others, dtype=bool)])
        size = len(knots.times) + others
        mean, covariance = np.zeros(size), np.zeros((size, size))
        mean[rows], covariance[np.ix_(rows, rows)] = solution.mean, solution.covariance
        knots = knots.select(prune(knots.times, knots.free, mean, covariance, threshold))
        solution = self.solve(replace(dense, knots=knots), extra)
        free = knots.free.copy()
        free[knots.free] = keep_positive(
            free.sum(), solution.mean, solution.covariance, _POSITIVE_SIGMA
        )
        shape = replace(dense, knots=Knots(knots.times, free))
        solution = self.solve(shape, extra)
        return with_rates(shape, solution.mean), solution

    def null(self) -> tuple[Shape, Solution]:
        return self.simplify(Shape(self.layout.knots, np.empty(0)))

    def dense_lens(self, delay: float, amplitude: float) -> Shape:
        """The layout's knots, and those of an echo whose first image fell in a gap."""
        knots, (opens, closes) = self.layout.knots, self.layout.gaps.T
        earlier = knots.times[knots.free, None] - delay
        margin = 0.1 * (closes - opens)
        hidden = earlier[((earlier > opens + margin) & (earlier < closes - margin)).any(axis=1), 0]
        inside = np.searchsorted(knots.times, hidden).clip(1, len(knots.times) - 1)
        hidden = hidden[knots.free[inside] & knots.free[inside - 1]]
        order = np.argsort(np.r_[knots.times, hidden])
        times, free = np.r_[knots.times, hidden], np.r_[knots.free, np.ones(len(hidden), bool)]
        return Shape(Knots(times[order], free[order]), np.empty(0), delay, amplitude)

    def scaled_slopes(self, shape: Shape, reach: float) -> tuple[Floats, Floats]:
        """`Shape.slopes` in units of the largest step that keeps them about linear."""
        units = np.array([0.3, reach, 0.3, 0.3])
        return shape.slopes(self.layout, shape.core()) * units, units

    def lens(self, delay: float, amplitude: float, reach: float) -> tuple[Shape, Solution]:
        """The best echo near a guess whose delay is good to about `reach`.

        In the solution, the amplitude and the delay follow the knots, in `scaled_slopes` units.
        """
        shape, _ = self.simplify(self.dense_lens(delay, amplitude))
        for _ in range(_MAX_ROUNDS):
            slopes, _ = self.scaled_slopes(shape, reach)
            moved, _ = self.simplify(self.dense_lens(shape.delay, shape.amplitude), slopes[:, :2])
            before = shape
            shape, solution = self._polish(moved, reach, 0.5 * delay)
            n = shape.knots.free.sum()
            errors = np.sqrt(np.diag(solution.covariance)[n : n + 2]) * [0.3, reach]
            steps = [shape.amplitude - before.amplitude, shape.delay - before.delay]
            if (np.abs(steps) < 1.5 * errors).all():
                break
        return shape, solution

    def _polish(self, shape: Shape, reach: float, shortest: float) -> tuple[Shape, Solution]:
        """Converge on the amplitude and the delay, with the knots fixed."""
        n = shape.knots.free.sum()
        for damping in (1.0, 1.0, 0.7, 0.5, 0.0):
            slopes, units = self.scaled_slopes(shape, reach)
            solution = self.solve(shape, slopes[:, :2])
            shape = with_rates(shape, solution.mean)
            step = solution.mean[n : n + 2]
            if (step**2 < 0.04 * np.diag(solution.covariance)[n : n + 2]).all():
                break
            step = damping * np.clip(step, -1, 1) * units[:2]
            amplitude = float(np.clip(shape.amplitude + step[0], *AMPLITUDE_RANGE))
            shape = replace(shape, amplitude=amplitude, delay=max(shape.delay + step[1], shortest))
        return shape, solution
