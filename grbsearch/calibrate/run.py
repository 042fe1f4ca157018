"""Make one trial's burst, and put it through the search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from grbsearch.calibrate.plan import Trial
from grbsearch.calibrate.records import BurstFacts, TrialOutcome
from grbsearch.errors import DataError
from grbsearch.lightcurve import Burst
from grbsearch.reduce.decision import Decision
from grbsearch.seeds import derive_seed
from grbsearch.simulate.doubles import unlensed_double
from grbsearch.simulate.host import measure_groups
from grbsearch.simulate.inject import inject_echo
from grbsearch.simulate.instrument import TIMESCALES


def burst_facts(burst: Burst) -> BurstFacts:
    """Measure a searched burst as the trials measure their hosts. DataError if it has no counts."""
    host = measure_groups(burst)[0][1]
    ratios = {ms: burst.catalogue.get(f"cmax_cmin_{ms}", 0) for ms in TIMESCALES}
    known = {ms: float(ratio) for ms, ratio in ratios.items() if ratio > 0}
    return BurstFacts(burst.trigger, *host.delay_range(), host.t50, host.significance, known)


def _make(trial: Trial, host: Burst, rng: Generator) -> tuple[Burst, TrialOutcome, float]:
    """The trial's burst, its record so far, and how far off a found delay may be."""
    facts = burst_facts(host)
    made = TrialOutcome(trial.kind, trial.index, trial.host, "", t50=facts.t50)
    if trial.kind == "double":
        burst, delay, ratio = unlensed_double(host, trial.scatter, rng)
        made = replace(made, significance=facts.significance, scatter=trial.scatter)
        return burst, replace(made, delay=delay, flux_ratio=ratio), np.inf
    shortest = max(facts.min_delay, trial.min_separation * facts.t50)
    if shortest >= facts.max_delay or facts.significance <= 0:
        raise DataError(f"burst {host.trigger} has no signal, or no room for an echo")
    delay = float(np.exp(rng.uniform(np.log(shortest), np.log(facts.max_delay))))
    undimmed = facts.significance / (1 + trial.flux_ratio)
    brightness = min(1.0, trial.significance / undimmed)
    burst, echo = inject_echo(host, delay, trial.flux_ratio, rng, brightness=brightness)
    made = replace(
        made, delay=echo.delay, flux_ratio=trial.flux_ratio, significance=brightness * undimmed
    )
    return burst, made, min(echo.delay / 4, max(facts.t50, facts.min_delay))


def run_trial(trial: Trial, host: Burst, search: Callable[[Burst, int], Decision]) -> TrialOutcome:
    """Run `search(burst, seed)` on the burst that `trial` makes of `host`."""
    try:
        burst, made, tolerance = _make(trial, host, np.random.default_rng(trial.seed))
    except DataError as error:
        return TrialOutcome(trial.kind, trial.index, trial.host, "skipped", str(error))
    decision = search(burst, derive_seed(trial.seed, "search"))
    right_delay = trial.kind == "double" or abs(decision.delay.value - made.delay) <= tolerance
    return replace(
        made,
        verdict=decision.verdict,
        reason=decision.reason,
        found=bool(decision.verdict == "candidate" and right_delay),
        ln_bf=float(decision.ln_bf),
        found_delay=float(decision.delay.value),
    )
