"""Put one echo into its host, and search the result."""

from dataclasses import replace

import numpy as np

from grbsearch.calibrate.plan import Injection
from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.measure import measure
from grbsearch.simulate.inject import inject_echo


def missed(injection: Injection, reason: str) -> InjectionOutcome:
    return InjectionOutcome(
        injection.index,
        injection.host,
        injection.delay,
        injection.flux_ratio,
        injection.density,
        reason=reason,
    )


def run_injection(host: Burst, injection: Injection, settings: ScreenSettings) -> InjectionOutcome:
    rng, delay = np.random.default_rng(injection.seed), injection.delay
    try:
        burst, made = inject_echo(host, delay, injection.flux_ratio, rng, whole_bins=False)
    except DataError as error:
        return missed(injection, str(error))
    found = measure(burst, settings, tested=False)
    outcome = replace(
        missed(injection, ""),
        t50=made.t50,
        significance=made.significance,
        statistic=found.statistic,
    )
    if found.echo is None:
        return outcome
    tolerance = min(delay / 4, max(made.t50, 2 * found.traits.bin_width))
    return replace(
        outcome,
        found_delay=found.echo.delay.value,
        found_ln_mass=found.echo.ln_mass,
        right_delay=abs(found.echo.delay.value - delay) <= tolerance,
    )
