"""The ranking statistic: the likelihood ratio of an exact echo to a real burst's own structure.

    statistic = ln Σ over lags of  Z(exact) / (Z(no repeat) + w·Z(sibling))

A sibling is a look-alike pulse of the burst itself: a copy that is only rough. Against it, a pair
earns only from the details that are measured better than a sibling would match them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import inf, log

import numpy as np

from grbsearch.core import constants
from grbsearch.core.constants import (
    ALSO_RAN,
    ALWAYS_JUDGED,
    CLIMBED,
    EXACT_MISMATCH,
    FLOOR,
    HOPELESS,
    NOTABLE,
    PROMISING,
    SIBLING_MISMATCH,
    SIBLING_REACH,
)
from grbsearch.core.lightcurve import Burst
from grbsearch.instruments import instrument_of
from grbsearch.screen.acf import Autocorrelation
from grbsearch.screen.background import Background, estimate_background
from grbsearch.screen.record import Record, build_record
from grbsearch.screen.result import Lag, ScreenResult
from grbsearch.screen.run import screen_result
from grbsearch.screen.settings import ScreenSettings
from grbsearch.screen.splice import splice
from grbsearch.search.likelihood import Copy, Likelihood, Peak

_MOST_FLARES, _LAGS_WITHOUT_A_FLARE = 3, 2
_DEAD_TIMES, _MOST_ROUGH_CLIMBS = 8, 3
_LN_DEAD_TIME_PRIOR = -log(_DEAD_TIMES) / 2
_CELLS_WORTH_JUDGING = 6000
Bounds = tuple[float, float]


@dataclass(frozen=True)
class Reading:
    """The record as one guess about flares and dead time leaves it, and that guess's ln prior."""

    likelihood: Likelihood
    ln_prior: float = 0.0
    flare: int | None = None
    dead_time: float = 0.0

    def ln_evidence(self, peak: Peak, delay_range: Bounds) -> float:
        return self.ln_prior + self.likelihood.ln_evidence(peak, delay_range)


@dataclass(frozen=True)
class _Look:
    """A first look at one lag: its peak as a rough copy."""

    reading: Reading
    peak: Peak
    copy: Copy
    bounds: Bounds
    favoured: bool

    @property
    def height(self) -> float:
        return self.peak.ln_ratio + self.reading.ln_prior

    def climbed(self) -> "_Look":
        copy = replace(self.copy, phases=2)
        return replace(self, peak=self.reading.likelihood.climb(self.peak, copy, self.bounds))


@dataclass(frozen=True)
class Repeat:
    """One lag, judged as an exact echo and as a sibling. The evidences are over no repeat."""

    reading: Reading
    exact: Peak
    ln_exact: float
    sibling: Peak
    ln_sibling: float

    @property
    def statistic(self) -> float:
        return self.ln_exact - float(
            np.logaddexp(0, log(constants.SIBLING_CHANCE) + self.ln_sibling)
        )


def statistic_of(repeats: list[Repeat]) -> float:
    return float(np.logaddexp.reduce([FLOOR, *(repeat.statistic for repeat in repeats)]))


class EchoSearch:
    """One burst, made ready to be searched for exact and for stretched copies."""

    def __init__(
        self, background: Background, record: Record, settings: ScreenSettings, dead_time: float
    ) -> None:
        self.background, self.record, self._settings = background, record, settings
        self._longest_dead_time = dead_time
        shortest, longest = record.delay_range
        shortest = max(shortest, settings.min_delay)
        self.delay_range = (shortest, max(longest, 2 * shortest))
        self._readings: dict[tuple[int | None, float], Reading] = {}
        # Each grid has its own luck, so a burst that is cheap to judge gets more of them.
        self.phases = int(np.clip(_CELLS_WORTH_JUDGING / (record.bright[-1, -1] + 1), 7, 63)) | 1
        self.acf = Autocorrelation(record)

    def lags(self, stretch: float = 0.0) -> list[Lag]:
        return self._peaks(self.acf, self._settings.max_lags, stretch)

    def repeats(self, stretch: float = 0.0) -> list[Repeat]:
        """Every lag of the screen that is not a twin of a better one, best first."""
        # A smooth burst can hide its echo from a rough look, so the screen's best are kept.
        screens: list[tuple[int | None, list[Lag], int]] = [
            (None, self.lags(stretch), ALWAYS_JUDGED)
        ]
        screens += [
            (flare, self._peaks(acf, _LAGS_WITHOUT_A_FLARE, stretch), 1)
            for flare, acf in self._without_flares
        ]
        looks = [
            self._look(self.reading(flare), _start(lag), stretch, self.delay_range, rank < kept)
            for flare, lags, kept in screens
            for rank, lag in enumerate(lags)
        ]
        looks = [
            look.climbed() if look.favoured or (look.height > HOPELESS and rank < CLIMBED) else look
            for rank, look in enumerate(sorted(looks, key=lambda look: -look.height))
        ]
        found: list[Repeat] = []
        level = PROMISING
        for look in sorted(looks, key=lambda look: -look.height):
            found.append(repeat := self._judge(look, level))
            level = max(level, repeat.exact.ln_ratio + repeat.reading.ln_prior - ALSO_RAN)
        return self._distinct(found)

    def around(self, delay: float) -> tuple[float, float]:
        """A stated delay is taken to be right to 3% or to a bin."""
        reach = min(max(0.03 * delay, self.record.finest), delay / 2)
        return delay - reach, delay + reach

    def repeats_near(self, delay: float) -> list[Repeat]:
        bounds = self.around(delay)
        starts = [Peak(0, delay, (bounds[1] - bounds[0]) / 6)]
        starts += [_start(lag) for lag in self.lags() if bounds[0] < lag.delay < bounds[1]]
        flares = [None, *(flare for flare, _ in self._without_flares)]
        looks = [self._look(self.reading(f), s, 0.0, bounds, True) for f in flares for s in starts]
        return self._distinct(
            [self._judge(look.climbed(), -inf) for look in looks], self.repeats()
        )[:1]

    def _distinct(self, found: list[Repeat], others: Sequence[Repeat] = ()) -> list[Repeat]:
        """Without the twins of a better lag, and each against the best sibling about its delay.

        A sibling's peak is broad, so a ripple on its flank must not be judged against the flank.
        """
        distinct: list[Repeat] = []
        for repeat in sorted(found, key=lambda repeat: -repeat.ln_exact):
            delay = repeat.exact.delay
            if any(abs(delay - o.exact.delay) <= 2 * o.exact.delay_err for o in distinct):
                continue
            reach = min(SIBLING_REACH * delay, self.record.t50 / 2)
            near = (
                o for o in (*found, *others) if o is repeat or abs(o.sibling.delay - delay) < reach
            )
            rival = max(near, key=lambda other: other.ln_sibling)
            distinct.append(replace(repeat, sibling=rival.sibling, ln_sibling=rival.ln_sibling))
        return sorted(distinct, key=lambda repeat: -repeat.statistic)

    def _peaks(self, acf: Autocorrelation, count: int, stretch: float) -> list[Lag]:
        settings = self._settings
        return [
            lag
            for lag in acf.peaks(count, settings.min_delay, stretch)
            if lag.significance >= (settings.min_significance or 0)
            and lag.gain >= (settings.min_gain or 0)
        ]

    def _look(
        self, reading: Reading, start: Peak, stretch: float, bounds: Bounds, favoured: bool
    ) -> _Look:
        apart = start.delay > self.record.duration / 2
        loose = Copy(SIBLING_MISMATCH, 1, stretch, log(constants.BRIGHTEST_SIBLING) * apart)
        peak = reading.likelihood.at_delay(start, start.delay, loose)
        return _Look(reading, peak, loose, bounds, favoured)

    def _judge(self, look: _Look, level: float) -> Repeat:
        """Each step costs more than the last, and is taken only while the lag stays above
        `level`."""
        reading, bounds, exact = (
            look.reading,
            look.bounds,
            Copy(EXACT_MISMATCH, 3, look.copy.stretch),
        )
        sibling = peak = look.peak
        if look.favoured or look.height > min(level, NOTABLE):
            for _ in range(_MOST_ROUGH_CLIMBS):
                reading, before = self._with_best_dead_time(reading, peak, exact), peak
                peak = reading.likelihood.climb(peak, exact, bounds)
                if peak.ln_ratio + reading.ln_prior < level or peak.confirms(before):
                    break
            if peak.ln_ratio + reading.ln_prior > level:
                peak = reading.likelihood.climb(peak, replace(exact, phases=self.phases), bounds)
        elif peak.ln_amplitude > 0:
            peak = reading.likelihood.at_delay(peak, peak.delay, exact)
        ln_exact, ln_close = reading.ln_evidence(peak, self.delay_range), -inf
        if peak.ln_ratio + reading.ln_prior > NOTABLE:
            loose = replace(look.copy, phases=self.phases // 2 + 1)
            # A sibling that missed the exact copy's peak would flatter it.
            error = max(peak.delay_err, sibling.delay_err)
            start = replace(sibling, delay=peak.delay, delay_err=error)
            sibling = reading.likelihood.climb(start, loose, self.delay_range)
            if ln_exact > -log(constants.SIBLING_CHANCE):
                close = replace(loose, mismatch=constants.CLOSE_MISMATCH)
                start = replace(peak, ln_amplitude_err=sibling.ln_amplitude_err)
                closer = reading.likelihood.climb(start, close, self.delay_range)
                ln_close = self.acf.pulses * log(constants.CLOSE_SHARE) + reading.ln_evidence(
                    closer, self.delay_range
                )
        ln_sibling = float(np.logaddexp(reading.ln_evidence(sibling, self.delay_range), ln_close))
        return Repeat(reading, peak, ln_exact, sibling, ln_sibling)

    def reading(self, flare: int | None = None, dead_time: float = 0.0) -> Reading:
        if (flare, dead_time) not in self._readings:
            record = build_record(self.background, dead_time) if dead_time else self.record
            assert record is not None
            ln_prior = 0.0
            if flare is not None:
                record, ln_prior = (
                    record.without(record.episodes[flare]),
                    log(constants.FLARE_CHANCE),
                )
            if dead_time:
                ln_prior += _LN_DEAD_TIME_PRIOR
            self._readings[flare, dead_time] = Reading(
                Likelihood(record), ln_prior, flare, dead_time
            )
        return self._readings[flare, dead_time]

    @cached_property
    def _without_flares(self) -> list[tuple[int, Autocorrelation]]:
        episodes = self.record.episodes
        brightest = sorted(range(len(episodes)), key=lambda k: -episodes[k].significance)
        flares = brightest[:_MOST_FLARES] if len(episodes) > 1 else []
        return [(k, Autocorrelation(self.reading(k).likelihood.record)) for k in flares]

    @cached_property
    def _dead_times(self) -> list[float]:
        """Those worth trying. The number of detectors that share the counts is seldom known."""
        curve = self.background.curve
        counts = curve.counts.sum(axis=0)
        net = np.maximum(counts - self.background.counts.sum(axis=0), 0)
        distortion = np.sqrt(
            ((net**2 / curve.widths * self._longest_dead_time) ** 2 / (counts + 1)).sum()
        )
        if curve.live is not None or distortion < 10:
            return []
        return np.linspace(0, self._longest_dead_time, _DEAD_TIMES + 1).tolist()

    def _with_best_dead_time(self, reading: Reading, peak: Peak, copy: Copy) -> Reading:
        """By steps from the reading's own, for as long as the likelihood rises."""
        if not (times := self._dead_times):
            return reading
        near = replace(peak, ln_amplitude_err=max(peak.ln_amplitude_err, 0.05))

        @cache
        def height(index: int) -> float:
            if not 0 <= index < len(times):
                return -inf
            likelihood = self.reading(reading.flare, times[index]).likelihood
            return likelihood.at_delay(near, peak.delay, copy).ln_ratio

        index = times.index(reading.dead_time)
        while (best := max(index, index - 1, index + 1, key=height)) != index:
            index = best
        worthwhile = height(index) + _LN_DEAD_TIME_PRIOR > height(0)
        return self.reading(reading.flare, times[index * worthwhile])


def _start(lag: Lag) -> Peak:
    return Peak(0.0, lag.delay, 0.4 * lag.scale)


def prepare(
    burst: Burst, settings: ScreenSettings, window: tuple[float, float] | None = None
) -> tuple[Background | None, EchoSearch | None]:
    """The burst's background, unless its data are too few, and its search, if it can be seen."""
    instrument, curve = instrument_of(burst), splice(burst.curves.values())
    background = estimate_background(curve, instrument.drifts) if curve else None
    if background and window:
        background = background.within(*window)
    record = build_record(background) if background else None
    if background is None or record is None:
        return background, None
    return background, EchoSearch(
        background, record, settings, instrument.dead_time or constants.DEAD_TIME
    )


def screen_burst(burst: Burst, settings: ScreenSettings) -> ScreenResult:
    background, search = prepare(burst, settings)
    return screen_result(
        burst, background, *((search.lags(), search.delay_range) if search else ())
    )
