"""False-alarm probabilities counted on unlensed doubles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grbsearch.calibrate.records import TrialOutcome
from grbsearch.reduce.decision import Interval
from grbsearch.reduce.efficiency import binomial_interval


@dataclass(frozen=True)
class MeasuredFap:
    """How often doubles of one likeness were candidates at least as loud as a given one."""

    scatter: float
    """How much their pulses differ, where 1 is as in real bursts."""
    doubles: int
    louder: int
    rate: Interval
    """For one double, with its Clopper–Pearson central 90% range."""
    fap: Interval
    """Of one or more among all the bursts searched."""
    is_bound: bool
    """No double was as loud, so only the upper ends, which are 95% bounds, mean anything."""


def measured_fap(
    doubles: Sequence[TrialOutcome], ln_bf: float, trials: int, double_fraction: float = 1.0
) -> tuple[MeasuredFap, ...]:
    """FAP = 1 − (1 − double_fraction × rate)^trials for each scatter, the least first."""
    results = []
    for scatter in sorted({double.scatter for double in doubles}):
        level = [double for double in doubles if double.scatter == scatter]
        # A candidate with no Bayes factor cannot be shown to be the quieter one.
        louder = sum(double.found and not double.ln_bf < ln_bf for double in level)
        rates = np.array([louder / len(level), *binomial_interval(louder, len(level))])
        faps = 1 - (1 - double_fraction * rates) ** trials
        rate, fap = Interval(*rates.tolist()), Interval(*faps.tolist())
        results.append(MeasuredFap(scatter, len(level), louder, rate, fap, louder == 0))
    return tuple(results)
