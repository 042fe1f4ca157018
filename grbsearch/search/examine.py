"""The shape-free look at a burst that passed the screen, and the set-up of any pulse fits."""

from dataclasses import dataclass
from math import inf, nan

from grbsearch.core.lightcurve import Burst
from grbsearch.screen.background import estimate_background
from grbsearch.screen.result import ScreenResult
from grbsearch.search.echo_tests import EchoTests, measure_echo
from grbsearch.search.rules import VERDICT_ORDER, judge_spline_fit, most_pulses
from grbsearch.search.settings import SearchSettings
from grbsearch.search.setup import FitSetup, derive_setup


@dataclass(frozen=True)
class LagFit:
    """One of the screen's lags, fitted and tested on the light curve `source`."""

    source: str
    tests: EchoTests
    record: tuple[float, float] = (-inf, inf)
    """The first and last time of that light curve."""


@dataclass(frozen=True)
class Examination:
    """What the shape-free steps found."""

    lags: tuple[LagFit, ...] = ()
    """The one that stands best is first, and is the one judged."""
    delay_range: tuple[float, float] = (nan, nan)
    """Of the blind prior."""
    setup: FitSetup | None = None
    """None if pulse fits could not change the verdict."""
    seed: int = 0


def examine(burst: Burst, screen: ScreenResult, settings: SearchSettings, seed: int) -> Examination:
    """Fit a spline echo at each of the screen's lags, and test it."""
    sources = {lag.source for lag in screen.lags}
    backgrounds = {source: estimate_background(burst.curves[source]) for source in sources}
    fitted = []
    for lag in screen.lags:
        background = backgrounds[lag.source]
        if background is None:
            continue
        tests = measure_echo(
            background, lag.delay, lag.echo_amplitude, lag.scale / 2, screen.delay_range
        )
        if tests is not None:
            record = float(background.curve.start[0]), float(background.curve.stop[-1])
            fitted.append(LagFit(lag.source, tests, record))
    fitted = _rank(fitted, settings)
    setup = None
    if fitted and most_pulses(fitted[0].tests, settings):
        source, background = fitted[0].source, backgrounds[fitted[0].source]
        assert background is not None
        setup = derive_setup(source, background, fitted[0].tests, settings.priors)
    return Examination(tuple(fitted), screen.delay_range, setup, seed)


def _rank(fitted: list[LagFit], settings: SearchSettings) -> list[LagFit]:
    """By verdict and evidence, but a longer delay goes first if its evidence is comparable.

    Structure that repeats inside a burst repeats again in its echo, and then looks twice as good
    as it is. The longer delay is the one that copies the whole burst.
    """

    def standing(tried: LagFit) -> tuple[int, float]:
        return VERDICT_ORDER.index(judge_spline_fit(tried.tests, settings)[0]), -tried.tests.ln_bf

    # With no evidence for any lag, the reason worth giving is that against the screen's best.
    if all(tried.tests.ln_bf < settings.open_ln_bf for tried in fitted):
        return fitted
    ranked = sorted(fitted, key=standing)
    rivals = [
        tried
        for tried in ranked
        if standing(tried)[0] == 0 and tried.tests.ln_bf > 0.3 * ranked[0].tests.ln_bf
    ]
    if rivals:
        longest = max(tried.tests.delay for tried in rivals)
        chosen = next(tried for tried in rivals if tried.tests.delay > 0.9 * longest)
        ranked.sort(key=lambda tried: tried is not chosen)
    return ranked
