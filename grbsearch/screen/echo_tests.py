"""Compare a burst's two images without assuming a pulse shape."""

from dataclasses import dataclass
from math import nan

import numpy as np

from grbsearch.lightcurve import LightCurve
from grbsearch.screen.background import Baseline, estimate_baseline
from grbsearch.screen.freeform.evidence import ln_echo_prior, ln_evidence
from grbsearch.screen.freeform.fit import Fitter, Shape
from grbsearch.screen.freeform.layout import lay_out
from grbsearch.screen.freeform.scores import Scores, score_echo

_TEST_KNOT_CHI2 = 12.0


@dataclass(frozen=True)
class EchoTests:
    """The best free-form echo near one delay, and how well it stands up. NaN is "not testable"."""

    delay: float
    delay_err: float
    echo_amplitude: float
    """Second image over first."""
    echo_amplitude_err: float
    echo_significance: float
    """The second image over the counting noise, in σ."""
    ln_bf: float
    """A free-form light curve with this echo against one without."""
    ln_bf_err: float
    """The scatter that the choice of knots brings."""
    hardness_p: float
    """That the flux ratio is the same in every channel."""
    shape_p: float
    """That the second image is a copy of the whole of the first."""
    shape_fault: str
    """The part of the shape test that objects most: `width`, `evolution` or `detail`."""
    width_err: float
    """The fractional difference in width between the images that would be 1σ."""
    h32: tuple[float, float]
    """Counts in channel 3 over channel 2, for the first and the second image."""
    h32_err: tuple[float, float]
    first_image: tuple[float, float]
    """The interval that holds the central 98% of its counts."""
    core: tuple[float, float]
    """The interval that holds the central 68% of its power."""
    knots: tuple[int, int]
    """How many the light curve needs with the echo, and without."""
    lit_rows: tuple[int, ...]
    """Which of the baseline's channels, counted from 0, show the echo."""

    @property
    def flux_ratio(self) -> float:
        return 1 / self.echo_amplitude


def compare_images(
    curve: LightCurve, delay: float, window: tuple[float, float] | None = None
) -> EchoTests | None:
    """Run the hardness, shape and free-form tests on an echo near `delay`.

    Pass the whole record, not a window: the background comes from it, and every episode must
    have its echo. With a `window`, episodes wholly outside it are left out. None if no burst
    stands out.
    """
    baseline = estimate_baseline(curve)
    if baseline is not None and window is not None:
        baseline = baseline.within(*window)
    if baseline is None or not baseline.episodes or not delay > 0:
        return None
    peak = max(baseline.episodes, key=lambda episode: episode.significance)
    around = baseline.curve.window(peak.start - delay, peak.stop + delay)
    width = float(np.median(around.widths))
    blind = (2 * float(curve.widths.min()), float(curve.stop[-1] - peak.start))
    trials = [
        measure_echo(
            baseline, delay, amplitude, max(width, 0.03 * min(delay, peak.stop - peak.start)), blind
        )
        for amplitude in (0.3, 0.75)
    ]
    return max(filter(None, trials), key=lambda tests: tests.ln_bf, default=None)


def measure_echo(
    baseline: Baseline,
    delay: float,
    amplitude: float,
    reach: float,
    delay_range: tuple[float, float],
) -> EchoTests | None:
    """Fit and test an echo, from a guess whose delay is good to about `reach`."""
    layout = lay_out(baseline, delay)
    fitter = Fitter.of(layout, amplitude)
    null, null_solution = fitter.null()
    lens, solution = fitter.lens(delay, amplitude, reach)
    n, n_null = int(lens.knots.free.sum()), int(null.knots.free.sum())
    if n == 0:
        return None
    slopes, units = fitter.scaled_slopes(lens, reach)
    errors = np.sqrt(np.diag(solution.covariance)[n : n + 2]) * units[:2]
    ln_bf = ln_evidence(fitter, lens, solution) - ln_evidence(fitter, null, null_solution)
    ln_bf += ln_echo_prior(lens.delay, delay_range) + np.log(units[:2]).sum()

    # Knots are chosen afresh with the echo's width free. Otherwise the first image's own knots
    # could take up a mismatch, and hide it from the tests.
    dense = fitter.dense_lens(lens.delay, lens.amplitude)
    tested, _ = fitter.simplify(dense, slopes, _TEST_KNOT_CHI2)
    scores = score_echo(layout, tested if tested.knots.free.any() else lens)
    shape_p, fault = _shape_p(scores)
    h32, h32_err = _hardness_ratios(scores, baseline.channels)
    middle, half = lens.core()
    return EchoTests(
        delay=float(lens.delay),
        delay_err=float(errors[1]),
        echo_amplitude=lens.amplitude,
        echo_amplitude_err=float(errors[0]),
        echo_significance=lens.amplitude
        * float(np.sqrt(((slopes[:, 0] / units[0]) ** 2 / fitter.variance).sum())),
        ln_bf=float(ln_bf + scores.ln_colour_bf),
        ln_bf_err=float(np.sqrt(n + n_null)),
        hardness_p=scores.hardness.p,
        shape_p=shape_p,
        shape_fault=fault,
        width_err=scores.stretch_err,
        h32=h32,
        h32_err=h32_err,
        first_image=_extent(lens),
        core=(middle - half, middle + half),
        knots=(n, n_null),
        lit_rows=scores.lit_rows,
    )


def _shape_p(scores: Scores) -> tuple[float, str]:
    """The least of the independent p-values, corrected for their number (Šidák)."""
    parts = {"width": scores.width, "evolution": scores.evolution, "detail": scores.detail}
    tested = {name: score.p for name, score in parts.items() if score.dof}
    if not tested:
        return nan, ""
    worst = min(tested, key=lambda name: tested[name])
    return float(-np.expm1(len(tested) * np.log1p(-min(tested[worst], 1 - 1e-16)))), worst


def _hardness_ratios(
    scores: Scores, channels: tuple[int, ...]
) -> tuple[tuple[float, float], tuple[float, float]]:
    if not {2, 3} <= set(channels):
        return (nan, nan), (nan, nan)
    soft, hard = channels.index(2), channels.index(3)
    counts, errors = scores.fluence, scores.fluence_err
    below = np.where(counts[:, soft] > errors[:, soft], counts[:, soft], nan)
    ratio = counts[:, hard] / below
    error = np.hypot(errors[:, hard], ratio * errors[:, soft]) / below
    return (float(ratio[0]), float(ratio[1])), (float(error[0]), float(error[1]))


def _extent(shape: Shape) -> tuple[float, float]:
    times, rates = shape.knots.times, np.maximum(shape.rates, 0)
    running = np.r_[0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]))]
    first = np.searchsorted(running, 0.01 * running[-1], side="right") - 1
    last = np.searchsorted(running, 0.99 * running[-1])
    return float(times[min(first, last)]), float(times[last])
