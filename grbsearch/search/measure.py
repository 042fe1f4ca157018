"""All that is measured on one burst before its significance is known."""

from dataclasses import dataclass, replace
from math import exp, hypot, log, nan

import numpy as np
from scipy.special import ndtr, ndtri

from grbsearch.core.constants import EXACT_MISMATCH, FLOOR, HOPELESS, RATIO_ERROR, WIDENING
from grbsearch.core.errors import DataError
from grbsearch.core.interval import Interval
from grbsearch.core.lightcurve import Burst
from grbsearch.fit.combine import mass_interval
from grbsearch.screen.arrays import prominences, running_sum
from grbsearch.screen.record import Record, times_of
from grbsearch.screen.repeat import LookAlike, strongest_repeat
from grbsearch.screen.result import ScreenResult
from grbsearch.screen.run import screen_result
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.image_tests import ImageTests, Pair, compare_images, lit_rows
from grbsearch.search.likelihood import Copy, Peak
from grbsearch.search.statistic import EchoSearch, Reading, prepare, statistic_of

_DRAWS = 4000
_FINAL_PHASES = 15
# A pulse stands above the dips beside it by this many σ, and by this share of the highest.
_PULSE_SIGMA, _PULSE_SHARE = 6.0, 0.1


@dataclass(frozen=True)
class Images:
    """A stretch of a burst and a later one, as first and second image."""

    delay: Interval
    flux_ratio: Interval
    mass: Interval
    ln_mass: float
    """As the background records it."""
    first: Pair
    """The interval that holds the central 96% of the first image's counts."""
    core: Pair
    """And the central 50%."""
    pulses: int
    channels: tuple[int, ...]
    """Those in which the first image is clearly seen."""
    bin_width: float
    """Of the data, where the first image is."""
    source: str
    """The light curve that shows both images best."""
    tests: ImageTests = ImageTests()
    convincing: bool = False
    """Whether the two look alike to the eye."""
    flare: Pair | None = None
    """An episode that had to be taken for no part of the burst."""


@dataclass(frozen=True)
class Traits:
    """What kind of burst it is, and so which lenses it could show and which background suits it."""

    significance: float = 0.0
    duration: float = nan
    """From 5% to 95% of the counts."""
    bin_width: float = nan
    channels: int = 0
    t50: float = nan


@dataclass(frozen=True)
class Measurement:
    screen: ScreenResult
    statistic: float = nan
    """NaN if the data are too few to search."""
    echo: Images | None = None
    """The lag that adds most to the statistic."""
    repeat: Images | None = None
    """The strongest repeat, echo or not."""
    traits: Traits = Traits()


def measure(
    burst: Burst, settings: ScreenSettings, delay: float | None = None, *, tested: bool = True
) -> Measurement:
    """Search every lag, or judge one stated `delay`. Unless `tested`, the images are not
    compared."""
    background, search = prepare(burst, settings)
    if search is None:
        return Measurement(screen_result(burst, background), FLOOR if background else nan)
    record, near = search.record, None
    if delay is not None:
        if not record.delay_range[0] <= delay <= record.delay_range[1]:
            raise DataError(
                (
                    "a delay of {:g} s cannot be tested: these data show delays from {:.3g} "
                    "to {:.3g} s"
                ).format(delay, *record.delay_range)
            )
        near = search.around(delay)
    repeats = search.repeats() if delay is None else search.repeats_near(delay)
    statistic, echo, repeat = statistic_of(repeats), None, None
    if repeats:
        reading, peak = repeats[0].reading, repeats[0].exact
        if notable := statistic > HOPELESS - 1 or near is not None:
            for _ in range(1 + tested):
                peak = reading.likelihood.climb(
                    peak,
                    Copy(EXACT_MISMATCH, max(_FINAL_PHASES, search.phases) if tested else 5),
                    near or search.delay_range,
                )
        echo = _images(burst, search, reading, peak, 0.0, tested and notable)
    if tested and (alike := strongest_repeat(record, search.acf.resolution, near)):
        repeat = _repeat_images(burst, search, alike, alike.convincing or near is not None)
        repeat = replace(repeat, convincing=alike.convincing)
    sigma = max(episode.significance for episode in record.episodes)
    traits = Traits(
        sigma, record.duration, record.finest, search.background.curve.n_channels, record.t50
    )
    screen = screen_result(burst, background, search.lags(), search.delay_range, paper=tested)
    return Measurement(screen, statistic, echo, repeat, traits)


def measure_blind(burst: Burst, _: None, settings: ScreenSettings) -> Measurement:
    return measure(burst, settings)


def tests_at(burst: Burst, source: str, window: Pair, delay: float) -> ImageTests:
    """For a hand-set window, with the episodes outside it left out."""
    search = prepare(
        replace(burst, curves={source: burst.curves[source]}), ScreenSettings(), window
    )[1]
    if search is None or not search.delay_range[0] < delay < search.delay_range[1]:
        return ImageTests()
    alike = strongest_repeat(search.record, search.acf.resolution, search.around(delay))
    if alike is None:
        return ImageTests()
    return _repeat_images(burst, search, alike, True).tests


def _repeat_images(burst: Burst, search: EchoSearch, alike: LookAlike, tested: bool) -> Images:
    peak = Peak(
        0, alike.delay, alike.delay_err, log(alike.amplitude), alike.amplitude_err / alike.amplitude
    )
    return _images(burst, search, search.reading(), peak, np.inf, tested)


def _images(
    burst: Burst,
    search: EchoSearch,
    reading: Reading,
    peak: Peak,
    ln_brightest: float,
    tested: bool,
) -> Images:
    rng, record = np.random.default_rng(0), reading.likelihood.record
    # A peak this broad is no Gaussian, and its tail must not reach zero.
    peak = replace(peak, delay_err=min(peak.delay_err, 0.2 * peak.delay))
    delays = rng.normal(peak.delay, WIDENING * peak.delay_err, _DRAWS)
    error = hypot(WIDENING * peak.ln_amplitude_err, RATIO_ERROR)
    allowed = ndtr((ln_brightest - peak.ln_amplitude) / error)
    ratios = np.exp(-peak.ln_amplitude - error * ndtri(allowed * rng.random(_DRAWS)))
    first, core, pulses = _first_image(record, peak.delay, min(exp(peak.ln_amplitude), 1.0))
    flare = None if reading.flare is None else search.record.episodes[reading.flare]
    return Images(
        Interval.of_samples(delays),
        Interval.of_samples(ratios),
        mass_interval(delays, ratios),
        peak.ln_mass,
        first,
        core,
        pulses,
        tuple(search.background.channels[row] for row in lit_rows(search.background, first)),
        float(record.widths[np.searchsorted(record.edges[1:-1], sum(core) / 2)]),
        _best_source(burst, first[0], first[1] + peak.delay),
        compare_images(search.background, reading, peak, first, core, search.phases)
        if tested
        else ImageTests(),
        flare=(flare.start, flare.stop) if flare else None,
    )


def _first_image(record: Record, delay: float, amplitude: float) -> tuple[Pair, Pair, int]:
    """Its extent, core and number of pulses, from S(t) = y(t) − a·S(t − Δt)."""
    edges = record.edges[(record.edges >= record.first) & (record.edges <= record.last)]
    terms = np.arange(min(int((record.last - record.first) / delay) + 1, 50))

    def source(times: np.ndarray) -> np.ndarray:
        return (-amplitude) ** terms @ np.interp(
            times - delay * terms[:, None], record.edges, record.arrived
        )

    onset, low, high, end = times_of(edges, source(edges), (0.02, 0.25, 0.75, 0.98)).tolist()
    # What is left after the echo's arrival is mostly noise and mismatch, unless there is much of
    # it.
    if high < onset + delay:
        end = min(end, high + 4 * (high - low), onset + delay)
    step = max((high - low) / 5, record.finest)
    cells = np.arange(onset - 2 * step, end + 3 * step, step)
    counts = np.diff(source(cells))
    noise = np.sqrt(np.diff(np.interp(cells, record.edges, running_sum(record.variance[0]))))
    tops, heights = prominences(counts)
    pulses = (heights > np.maximum(_PULSE_SIGMA * noise[tops], _PULSE_SHARE * counts.max())).sum()
    return (
        (onset, max(end, onset + record.finest)),
        (low, max(high, low + record.finest)),
        max(int(pulses), 1),
    )


def _best_source(burst: Burst, first: float, last: float) -> str:
    def merit(source: str) -> tuple[float, int]:
        curve = burst.curves[source].window(first, last)
        return round(float(curve.widths.sum()) / (last - first), 1), curve.n_bins

    return max(burst.curves, key=merit)
