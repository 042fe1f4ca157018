"""False-alarm probabilities counted on unlensed doubles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.core.interval import Interval
from grbsearch.reduce.efficiency import binomial_interval
from grbsearch.search.decision import Verdict


@dataclass(frozen=True)
class MeasuredFap:
    """How often doubles of one likeness were at least as loud as a given burst."""

    scatter: float
    """How much their pulses differ, where 1 is as in real bursts."""
    doubles: int
    louder: int
    rate: Interval
    """For one double, with its Clopper–Pearson central 90% range."""
    fap: Interval
    """Of one or more among all the bursts searched. Its value is NaN if it is only a bound."""
    is_bound: bool
    """No double was as loud, so only the upper ends, which are 95% bounds, mean anything."""


def measured_fap(
    doubles: Sequence[InjectionOutcome],
    ln_bf: float,
    trials: int,
    double_fraction: float = 1.0,
    verdict: Verdict = "candidate",
) -> tuple[MeasuredFap, ...]:
    """FAP = 1 − (1 − double_fraction × rate)^trials for each scatter, the least first.

    A double is as loud as a burst of this `verdict` and `ln_bf` if it would rank no lower.
    """

    def is_louder(double: InjectionOutcome) -> bool:
        if double.verdict != verdict:
            return double.found
        # One with no Bayes factor cannot be shown to be the quieter.
        return not double.ln_bf < ln_bf

    results = []
    for scatter in sorted({double.scatter for double in doubles}):
        level = [double for double in doubles if double.scatter == scatter]
        louder = sum(map(is_louder, level))
        rates = np.array([louder / len(level), *binomial_interval(louder, len(level))])
        faps = 1 - (1 - double_fraction * rates) ** trials
        faps[0] = faps[0] if louder else np.nan
        rate, fap = Interval(*rates.tolist()), Interval(*faps.tolist())
        results.append(MeasuredFap(scatter, len(level), louder, rate, fap, louder == 0))
    return tuple(results)
