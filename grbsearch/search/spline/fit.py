"""Fit the counts with a free-form light curve, with and without an echo.

Given the knots, the delay and the echo's amplitude, the model is linear. The delay and the
amplitude enter as two more columns, its derivatives, and are updated by Gauss–Newton steps.
"""

from dataclasses import dataclass, replace

import numpy as np

from grbsearch.core.lightcurve import SUMMED, Bools, Floats
from grbsearch.search.spline.evidence import AMPLITUDE_RANGE, ln_evidence
from grbsearch.search.spline.layout import Knots, SplineLayout
from grbsearch.search.spline.model import Shape, Solution, rate_widths, solve, with_rates
from grbsearch.search.spline.select import choose_knots, keep_positive

# A knot stays if it lowers χ² by about what its prior costs. Both bars are tried.
_KNOT_CHI2 = (10.0, 15.0)
# The tests get more knots than the evidence would pay for, lest detail pass for a mismatch.
_TEST_KNOT_CHI2 = 6.0
_CHANNEL_KNOT_CHI2 = 9.0
_POSITIVE_SIGMA = 2.0
_MAX_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Fit:
    """A light curve with its evidence, which for a lens leaves out the echo's own prior."""

    shape: Shape
    ln_z: float
    errors: Floats
    """Of the echo's amplitude and delay."""

    @property
    def n_knots(self) -> int:
        return int(self.shape.knots.free.sum())


@dataclass(frozen=True, eq=False)
class SplineFitter:
    """Fits to one row of counts, all with one variance so that they can be compared."""

    layout: SplineLayout
    variance: Floats
    reach: float
    """The largest change of the delay over which the model stays about linear."""
    row: int = SUMMED

    @classmethod
    def of(
        cls, layout: SplineLayout, amplitude: float, reach: float, row: int = SUMMED
    ) -> "SplineFitter":
        counts, background = layout.counts[row], layout.background[row]
        rough = cls(layout, layout.noise(row, np.maximum(counts, background), 0), reach, row)
        expected = rough._solve(Shape(layout.knots, np.empty(0))).expected
        variance = layout.noise(row, np.maximum(expected, background), amplitude)
        return cls(layout, variance, reach, row)

    def null(self) -> Fit:
        dense, fits = Shape(self.layout.knots, np.empty(0)), []
        for bar in _KNOT_CHI2:
            shape, solution = self._simplify(dense, None, bar)
            ln_z = ln_evidence(self.layout, self.variance, shape, solution)
            fits.append(Fit(shape, ln_z, np.zeros(2)))
        return max(fits, key=lambda fit: fit.ln_z)

    def lens(self, delay: float, amplitude: float) -> Fit:
        """The best echo near a guess. The knots are chosen again until the echo stays put."""
        shape, _ = self._simplify(self._dense_lens(delay, amplitude), None, _KNOT_CHI2[1])
        fits = [self._polish(shape, 0.5 * delay)]
        for round_number in range(_MAX_ROUNDS):
            before = fits[-1].shape
            dense = self._dense_lens(before.delay, before.amplitude)
            bar = _KNOT_CHI2[round_number % 2]
            shape, _ = self._simplify(dense, self._slopes(before)[:, :2], bar)
            fits.append(self._polish(shape, 0.5 * delay))
            after = fits[-1].shape
            steps = [after.amplitude - before.amplitude, after.delay - before.delay]
            if round_number and (np.abs(steps) < 1.5 * fits[-1].errors).all():
                break
        return max(fits, key=lambda fit: fit.ln_z)

    def for_tests(self, lens: Shape) -> Shape:
        """The lens on the knots that its sum or any one channel needs.

        They are chosen with the echo's width and each channel's flux ratio free. Otherwise the
        first image's own knots could take up a mismatch, and hide it from the tests.
        """
        dense, slopes = self._dense_lens(lens.delay, lens.amplitude), self._slopes(lens)
        keep, _ = self._choose(dense, slopes, _TEST_KNOT_CHI2)
        rows = range(1, len(self.layout.counts))
        for row in rows if len(rows) > 1 else ():
            fitter = SplineFitter.of(self.layout, lens.amplitude, self.reach, row)
            own = with_rates(lens, fitter._solve(lens).mean)
            keep |= fitter._choose(dense, fitter._slopes(own), _CHANNEL_KNOT_CHI2)[0]
        shape, _ = self._without_holes(replace(dense, knots=dense.knots.select(keep)), slopes, 0.0)
        return shape if shape.knots.free.any() else lens

    def _solve(self, shape: Shape, extra: Floats | None = None) -> Solution:
        """The best rates at the knots of `shape`. The `extra` columns have unit priors."""
        first, echo = shape.images(self.layout)
        columns, widths = first + shape.amplitude * echo, rate_widths(self.layout, shape.knots)
        if extra is not None:
            columns, widths = np.hstack([columns, extra]), np.r_[widths, np.ones(extra.shape[1])]
        return solve(self.layout, self.row, self.variance, columns, widths)

    def _choose(self, dense: Shape, extra: Floats | None, bar: float) -> tuple[Bools, Floats]:
        solution, knots = self._solve(dense, extra), dense.knots
        n = knots.free.sum()
        mean, covariance = solution.mean[:n], solution.covariance[:n, :n]
        return choose_knots(knots.times, knots.free, mean, covariance, bar)

    def _simplify(self, dense: Shape, extra: Floats | None, bar: float) -> tuple[Shape, Solution]:
        """The light curve with only the knots that it needs, and no negative flux."""
        keep, play = self._choose(dense, extra, bar)
        knots = replace(dense.knots.select(keep), play=play[keep])
        return self._without_holes(replace(dense, knots=knots), extra, _POSITIVE_SIGMA)

    def _without_holes(
        self, shape: Shape, extra: Floats | None, sigma: float
    ) -> tuple[Shape, Solution]:
        solution, free = self._solve(shape, extra), shape.knots.free.copy()
        n = free.sum()
        kept = keep_positive(solution.mean[:n], solution.covariance[:n, :n], sigma)
        if not kept.all():
            free[shape.knots.free] = kept
            shape = replace(shape, knots=replace(shape.knots, free=free))
            solution = self._solve(shape, extra)
        return with_rates(shape, solution.mean), solution

    def _dense_lens(self, delay: float, amplitude: float) -> Shape:
        """The layout's knots, and those of an echo whose first image fell in a gap."""
        knots, (opens, closes) = self.layout.knots, self.layout.gaps.T
        earlier = knots.times[knots.free, None] - delay
        margin = np.minimum(0.1 * (closes - opens), self.layout.widths.min())
        hidden = earlier[((earlier > opens + margin) & (earlier < closes - margin)).any(axis=1), 0]
        inside = np.searchsorted(knots.times, hidden).clip(1, len(knots.times) - 1)
        hidden = hidden[knots.free[inside] & knots.free[inside - 1]]
        order = np.argsort(np.r_[knots.times, hidden])
        times, free = np.r_[knots.times, hidden], np.r_[knots.free, np.ones(len(hidden), bool)]
        return Shape(Knots(times[order], free[order]), np.empty(0), delay, amplitude)

    @property
    def _units(self) -> Floats:
        return np.array([0.3, self.reach, 0.3, 0.3])

    def _slopes(self, shape: Shape) -> Floats:
        return shape.slopes(self.layout, shape.core()) * self._units

    def _polish(self, shape: Shape, shortest: float) -> Fit:
        """Converge on the amplitude and the delay, with the knots fixed."""
        n, units = shape.knots.free.sum(), self._units[:2]
        for damping in (1.0, 1.0, 0.7, 0.5, 0.0):
            solution = self._solve(shape, self._slopes(shape)[:, :2])
            shape = with_rates(shape, solution.mean)
            step, errors = solution.mean[n : n + 2], np.diag(solution.covariance)[n : n + 2] ** 0.5
            if (np.abs(step) < 0.2 * errors).all():
                break
            step = damping * np.clip(step, -1, 1) * units
            amplitude = float(np.clip(shape.amplitude + step[0], *AMPLITUDE_RANGE))
            shape = replace(shape, amplitude=amplitude, delay=max(shape.delay + step[1], shortest))
        # The evidence is that of the echo itself, not of a linear step that it could not take.
        exact = self._solve(shape)
        ln_z = ln_evidence(self.layout, self.variance, shape, exact)
        spread = solution.covariance[n : n + 2, n : n + 2] * np.outer(units, units)
        ln_z += np.log(2 * np.pi) + 0.5 * np.linalg.slogdet(spread)[1]
        return Fit(with_rates(shape, exact.mean), float(ln_z), errors * units)
