"""Compare a burst's two images without assuming a pulse shape."""

from dataclasses import dataclass
from math import log, nan

import numpy as np

from grbsearch.core.lightcurve import LightCurve
from grbsearch.screen.background import Background, estimate_background
from grbsearch.search.spline.evidence import ln_echo_prior
from grbsearch.search.spline.fit import SplineFitter
from grbsearch.search.spline.layout import lay_out
from grbsearch.search.spline.model import Shape
from grbsearch.search.spline.overlap import pedestal, without_own_pulse
from grbsearch.search.spline.refine import refine
from grbsearch.search.spline.scores import Scores, score_echo

BURIED_LN_BF = 40.0
"""The evidence needed to believe in an echo that lies under a brighter pulse of the burst."""

# The fit's errors hold the knots fixed. These factors restore their coverage on simulated echoes.
_KNOT_ERROR, _OVERLAP_ERROR = 1.2, 2.0
# Refining the knots costs more than all the rest, so it is kept for where a verdict could turn.
_CLOSE_LN_BF = (0.0, 60.0)
_REFUTED_P = 1e-6
_MOST_KNOTS_REFINED = 40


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
    """How well the second image's width is known, as a fraction of the first's."""
    h32: tuple[float, float]
    """Counts in channel 3 over channel 2, for the first and the second image."""
    h32_err: tuple[float, float]
    first_image: tuple[float, float]
    """The interval that holds the central 98% of its counts."""
    core: tuple[float, float]
    """The interval that holds the central 68% of its power."""
    pedestal: float
    """The burst's own flux under the echo, over the echo's."""
    knots: tuple[int, int]
    """How many the light curve needs with the echo, and without."""
    channels: tuple[int, ...]
    """Those with enough signal to be tested."""

    @property
    def flux_ratio(self) -> float:
        return 1 / self.echo_amplitude

    @property
    def joint_p(self) -> float:
        """Fisher's combination of the hardness and shape tests, which are independent."""
        product = self.hardness_p * self.shape_p
        return product * (1 - log(product)) if product > 0 else product

    @property
    def separation(self) -> float:
        """The delay over the length of the core."""
        return self.delay / (self.core[1] - self.core[0])


def compare_images(
    curve: LightCurve, delay: float, window: tuple[float, float] | None = None
) -> EchoTests | None:
    """Run the hardness, shape and free-form tests on an echo near `delay`.

    Pass the whole record: the background comes from it, and every episode must have its echo.
    With a `window`, episodes wholly outside it are left out. None if no burst stands out.
    """
    background = estimate_background(curve)
    if background is not None and window is not None:
        background = background.within(*window)
    if background is None or not background.episodes or not 0 < delay < np.inf:
        return None
    peak = max(background.episodes, key=lambda episode: episode.significance)
    width = float(np.median(background.curve.window(peak.start, peak.stop).widths))
    reach = max(width, 0.03 * min(delay, peak.stop - peak.start))
    blind = (2 * float(curve.widths.min()), float(curve.stop[-1] - peak.start))
    trials = [measure_echo(background, delay, guess, reach, blind) for guess in (0.3, 0.75)]
    return max(filter(None, trials), key=lambda tests: tests.ln_bf, default=None)


def measure_echo(
    background: Background,
    delay: float,
    amplitude: float,
    reach: float,
    delay_range: tuple[float, float],
) -> EchoTests | None:
    """Fit and test an echo, from a guess whose delay is good to about `reach`.

    None if the best fit has no emission, or its echo falls where there are no data.
    """
    layout = lay_out(background, delay)
    fitter = SplineFitter.of(layout, amplitude, reach)
    null, lens = fitter.null(), fitter.lens(delay, amplitude)
    if lens.n_knots == 0:
        return None

    def ln_bf() -> float:
        return lens.ln_z + ln_echo_prior(lens.shape, lens.errors[0], delay_range) - null.ln_z

    if ln_bf() < BURIED_LN_BF and (cleared := without_own_pulse(fitter, lens)):
        fitter, lens = cleared
    scores = score_echo(layout, fitter.for_tests(lens.shape))
    refuted = scores.hardness.p < _REFUTED_P or _shape_p(scores)[0] < _REFUTED_P
    close = _CLOSE_LN_BF[0] < ln_bf() < _CLOSE_LN_BF[1]
    if close and not refuted and null.n_knots <= _MOST_KNOTS_REFINED:
        null, lens = refine(fitter, null, lens)
        scores = score_echo(layout, fitter.for_tests(lens.shape))
    shape = lens.shape
    middle, half = shape.core()
    echo = shape.amplitude * shape.slopes(layout, (middle, half))[:, 0]
    significance = float(np.sqrt((echo**2 / fitter.variance).sum()))
    if not significance > 1:
        return None
    shape_p, fault = _shape_p(scores)
    h32, h32_err = _hardness_ratios(scores, background.channels)
    extent = _extent(shape)
    overlapping = extent[1] > middle - half + shape.delay
    errors = lens.errors * (_OVERLAP_ERROR if overlapping else _KNOT_ERROR)
    return EchoTests(
        delay=float(shape.delay),
        delay_err=float(errors[1]),
        echo_amplitude=float(shape.amplitude),
        echo_amplitude_err=float(errors[0]),
        echo_significance=significance,
        ln_bf=float(ln_bf() + scores.ln_colour_bf),
        ln_bf_err=float(np.sqrt(lens.n_knots + null.n_knots)),
        hardness_p=scores.hardness.p,
        shape_p=shape_p,
        shape_fault=fault,
        width_err=scores.stretch_err,
        h32=h32,
        h32_err=h32_err,
        first_image=extent,
        core=(middle - half, middle + half),
        pedestal=pedestal(shape),
        knots=(lens.n_knots, null.n_knots),
        channels=tuple(background.channels[row] for row in scores.lit_rows),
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
