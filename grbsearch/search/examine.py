"""The shape-free look at a burst that passed the screen, and the set-up of any pulse fits."""

from dataclasses import dataclass
from math import inf, nan

from grbsearch.lightcurve import Burst
from grbsearch.screen.background import estimate_baseline
from grbsearch.screen.echo_tests import EchoTests, measure_echo
from grbsearch.screen.result import ScreenResult
from grbsearch.search.rules import VERDICT_ORDER, judge_free_form, ladder_height
from grbsearch.search.settings import SearchSettings
from grbsearch.search.setup import FitSetup, derive_setup


@dataclass(frozen=True)
class Trial:
    """One of the screen's lags, fitted and tested on the light curve `source`."""

    source: str
    tests: EchoTests
    record: tuple[float, float] = (-inf, inf)
    """The first and last time of that light curve."""


@dataclass(frozen=True)
class Examination:
    """What the shape-free steps found."""

    trials: tuple[Trial, ...] = ()
    """The one that stands best is first, and is the one judged."""
    delay_range: tuple[float, float] = (nan, nan)
    """Of the blind prior."""
    setup: FitSetup | None = None
    """None if pulse fits could not change the verdict."""
    seed: int = 0


def examine(burst: Burst, screen: ScreenResult, settings: SearchSettings, seed: int) -> Examination:
    """Fit a free-form echo at each of the screen's lags, and test it."""
    sources = {lag.source for lag in screen.lags}
    baselines = {source: estimate_baseline(burst.curves[source]) for source in sources}
    trials = []
    for lag in screen.lags:
        baseline = baselines[lag.source]
        if baseline is None:
            continue
        tests = measure_echo(
            baseline, lag.delay, lag.echo_amplitude, lag.scale / 2, screen.delay_range
        )
        if tests is not None:
            record = float(baseline.curve.start[0]), float(baseline.curve.stop[-1])
            trials.append(Trial(lag.source, tests, record))
    trials = _rank(trials, settings)
    setup = None
    if trials and ladder_height(trials[0].tests, settings):
        source, baseline = trials[0].source, baselines[trials[0].source]
        assert baseline is not None
        setup = derive_setup(source, baseline, trials[0].tests, settings.priors)
    return Examination(tuple(trials), screen.delay_range, setup, seed)


def _rank(trials: list[Trial], settings: SearchSettings) -> list[Trial]:
    """By verdict and evidence, but a longer delay goes first if its evidence is comparable.

    Structure that repeats inside a burst repeats again in its echo, and then looks twice as good
    as it is. The longer delay is the one that copies the whole burst.
    """

    def standing(trial: Trial) -> tuple[int, float]:
        return VERDICT_ORDER.index(judge_free_form(trial.tests, settings)[0]), -trial.tests.ln_bf

    # With no evidence for any lag, the reason worth giving is that against the screen's best.
    if all(trial.tests.ln_bf < settings.open_ln_bf for trial in trials):
        return trials
    ranked = sorted(trials, key=standing)
    rivals = [
        trial
        for trial in ranked
        if standing(trial)[0] == 0 and trial.tests.ln_bf > 0.3 * ranked[0].tests.ln_bf
    ]
    if rivals:
        longest = max(trial.tests.delay for trial in rivals)
        chosen = next(trial for trial in rivals if trial.tests.delay > 0.9 * longest)
        ranked.sort(key=lambda trial: trial is not chosen)
    return ranked
