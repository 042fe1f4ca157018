"""Make one injection's burst, and put it through the search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from grbsearch.calibrate.plan import Injection
from grbsearch.calibrate.records import BurstFacts, InjectionOutcome
from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst
from grbsearch.search.decision import Decision
from grbsearch.simulate.doubles import unlensed_double
from grbsearch.simulate.host import measure_groups
from grbsearch.simulate.inject import inject_echo
from grbsearch.simulate.instrument import TIMESCALES


def burst_facts(burst: Burst) -> BurstFacts:
    """Measure a searched burst as a host is measured. DataError if it has no counts."""
    host = measure_groups(burst)[0][1]
    ratios = {ms: burst.catalogue.get(f"cmax_cmin_{ms}", 0) for ms in TIMESCALES}
    known = {ms: float(ratio) for ms, ratio in ratios.items() if ratio > 0}
    return BurstFacts(burst.trigger, *host.delay_range(), host.t50, host.significance, known)


def _make(
    injection: Injection, host: Burst, rng: Generator
) -> tuple[Burst, InjectionOutcome, float]:
    """The injection's burst, its record so far, and how far off a found delay may be."""
    facts = burst_facts(host)
    made = InjectionOutcome(injection.kind, injection.index, injection.host, "", t50=facts.t50)
    if injection.kind == "double":
        burst, delay, ratio = unlensed_double(host, injection.scatter, rng)
        made = replace(made, significance=facts.significance, scatter=injection.scatter)
        return burst, replace(made, delay=delay, flux_ratio=ratio), np.inf
    shortest = max(facts.min_delay, injection.min_separation * facts.t50)
    if shortest >= facts.max_delay or facts.significance <= 0:
        raise DataError(f"burst {host.trigger} has no signal, or no room for an echo")
    delay = float(np.exp(rng.uniform(np.log(shortest), np.log(facts.max_delay))))
    undimmed = facts.significance / (1 + injection.flux_ratio)
    brightness = min(1.0, injection.significance / undimmed)
    burst, echo = inject_echo(host, delay, injection.flux_ratio, rng, brightness=brightness)
    made = replace(
        made, delay=echo.delay, flux_ratio=injection.flux_ratio, significance=brightness * undimmed
    )
    return burst, made, min(echo.delay / 4, max(facts.t50, facts.min_delay))


def run_injection(
    injection: Injection, host: Burst, search: Callable[[Burst], Decision]
) -> InjectionOutcome:
    """Run `search(burst)` on the burst that `injection` makes of `host`."""
    try:
        burst, made, tolerance = _make(injection, host, np.random.default_rng(injection.seed))
    except DataError as error:
        return InjectionOutcome(
            injection.kind, injection.index, injection.host, "skipped", str(error)
        )
    decision = search(burst)
    right_delay = injection.kind == "double" or abs(decision.delay.value - made.delay) <= tolerance
    return replace(
        made,
        verdict=decision.verdict,
        reason=decision.reason,
        found=bool(decision.verdict == "candidate" and right_delay),
        ln_bf=float(decision.ln_bf),
        found_delay=float(decision.delay.value),
    )
