"""Evidences scaled to one blind prior.

The samplers get uniform priors on the times, inside the window. The blind prior puts an echo, or
each pulse after the first, at a log-uniform time after what went before, over the whole range of
delays searched. A lens and a null thus pay alike for where the second episode lies.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import pairwise
from math import lgamma, log

from grbsearch.core.lightcurve import SUMMED
from grbsearch.fit.comparison import Comparison, compare
from grbsearch.fit.model import time_to_peak
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitSummary
from grbsearch.fit.settings import distribution
from grbsearch.search.setup import FitSetup


def rescaling(setup: FitSetup, request: FitRequest, summary: FitSummary) -> tuple[float, float]:
    """What ln Z gains through the starts and the delay, taking each density as constant."""
    shortest, longest = setup.delay_range
    decades = max(log(longest / shortest), 1.0)
    model, priors, best = request.model, request.priors, summary.best
    starts = delay = 0.0
    if priors.start is not None and priors.start.kind == "uniform":
        span, pulses = priors.start.high - priors.start.low, range(1, model.n_pulses + 1)
        peaks = sorted(best[f"start_{k}"] + float(time_to_peak(best, k)) for k in pulses)
        waits = [min(max(b - a, setup.core, shortest), span) for a, b in pairwise(peaks)]
        starts = sum(log(span / (wait * decades)) for wait in waits) - lgamma(model.n_pulses + 1)
    if model.lensed and priors.delay is not None:
        found = summary.medians["delay"]
        delay = -log(max(found, shortest) * decades) - float(
            distribution(priors.delay).logpdf(found)
        )
    return starts, delay


def blind_ln_z(request: FitRequest, summary: FitSummary, setup: FitSetup) -> float:
    return summary.ln_z + sum(rescaling(setup, request, summary))


def compare_blind(
    setup: FitSetup, done: Mapping[FitRequest, FitSummary], channels: Iterable[int]
) -> Comparison | None:
    return compare(done, channels, partial(rescaling, setup))


def final_comparison(setup: FitSetup, done: Mapping[FitRequest, FitSummary]) -> Comparison | None:
    """That of the last step reached: the channels apart, or else their sum."""
    apart = compare_blind(setup, done, setup.channels)
    return apart or compare_blind(setup, done, [SUMMED])
