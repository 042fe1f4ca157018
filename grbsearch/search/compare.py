"""The best lens against the best null, with evidences scaled to one blind prior.

The samplers get uniform priors on the times, inside the window. The blind prior puts an echo, or
each pulse after the first, at a log-uniform time after what went before, over the whole range of
delays searched. A lens and a null thus pay alike for where the second episode lies.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import hypot, lgamma, log

from grbsearch.fit.model import Model
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitSummary
from grbsearch.lightcurve import SUMMED
from grbsearch.search.examine import Examination

_LN_L_SLACK = 5.0


@dataclass(frozen=True)
class Comparison:
    """The fits of the best lens model and of the best null, a pair for each channel."""

    lens: tuple[FitRequest, ...]
    null: tuple[FitRequest, ...]
    ln_bf_by_channel: Mapping[int, float]
    error: float
    gof_p: float
    """Of the lens, allowing for the number of channels."""
    reliable: bool
    repeated_delay_gain: float = 0.0
    """What `ln_bf` holds of the delay's rescaling beyond the once that one shared delay takes."""

    @property
    def ln_bf(self) -> float:
        return sum(self.ln_bf_by_channel.values())


def fit_p(summaries: Iterable[FitSummary]) -> float:
    """The goodness of fit of a model's worst channel, allowing for their number."""
    values = [summary.gof_p for summary in summaries]
    return min(1.0, len(values) * min(values))


def missed_mode(lens: FitSummary, null: FitSummary) -> bool:
    """Whether a null that holds the lens as a special case fell short of the lens's peak."""
    # Samples lie further below the peak the more parameters there are.
    slack = _LN_L_SLACK + max(len(null.medians) - len(lens.medians), 0) / 2
    return null.max_ln_l < lens.max_ln_l - slack


def blind_ln_z(request: FitRequest, summary: FitSummary, examination: Examination) -> float:
    """ln Z under the blind prior, taking its density as constant over the posterior."""
    shortest, decades = examination.delay_range[0], _decades(examination)
    core = examination.trials[0].tests.core
    model, priors, best = request.model, request.priors, summary.best
    ln_z = summary.ln_z + _delay_gain(request, summary, examination)
    if priors.start is not None and priors.start.kind == "uniform":
        span = priors.start.high - priors.start.low
        peaks = sorted(best[f"start_{k}"] + best[f"tau_{k}"] for k in range(1, model.n_pulses + 1))
        waits = [min(max(b - a, core[1] - core[0], shortest), span) for a, b in pairwise(peaks)]
        ln_z += sum(log(span / (wait * decades)) for wait in waits) - lgamma(model.n_pulses + 1)
    return ln_z


def _delay_gain(request: FitRequest, summary: FitSummary, examination: Examination) -> float:
    """The blind prior's density at the fitted delay over that of the fit's own prior, in logs."""
    prior = request.priors.delay
    if not request.model.lensed or prior is None:
        return 0.0
    delay = summary.medians["delay"]
    blind = 1 / (max(delay, examination.delay_range[0]) * _decades(examination))
    return log(blind) - prior.ln_density(delay)


def _decades(examination: Examination) -> float:
    shortest, longest = examination.delay_range
    return max(log(longest / shortest), 1.0)


def compare(
    examination: Examination, done: Mapping[FitRequest, FitSummary], channels: Iterable[int]
) -> Comparison | None:
    """Among the models that were fitted to all of `channels`. None without a lens and a null."""
    channels = tuple(channels)
    fitted: dict[Model, dict[int, FitRequest]] = {}
    for request in done:
        fitted.setdefault(request.model, {})[request.channel] = request
    complete = {
        model: tuple(requests[channel] for channel in channels)
        for model, requests in fitted.items()
        if set(channels) <= set(requests)
    }
    ln_z = {request: blind_ln_z(request, done[request], examination) for request in done}
    ranked = sorted(complete, key=lambda model: -sum(ln_z[r] for r in complete[model]))
    lens = next((complete[model] for model in ranked if model.lensed), None)
    null = next((complete[model] for model in ranked if not model.lensed), None)
    if lens is None or null is None:
        return None
    used = [done[request] for request in (*lens, *null)]
    nulls = [requests for model, requests in complete.items() if not model.lensed]
    found = all(
        any(not missed_mode(done[lensed], done[requests[k]]) for requests in nulls)
        for k, lensed in enumerate(lens)
    )
    delay_gain = sum(_delay_gain(request, done[request], examination) for request in lens)
    return Comparison(
        lens=lens,
        null=null,
        ln_bf_by_channel={a.channel: ln_z[a] - ln_z[b] for a, b in zip(lens, null, strict=True)},
        error=hypot(*(summary.ln_z_err for summary in used)),
        gof_p=fit_p([done[request] for request in lens]),
        reliable=found and all(summary.reliable for summary in used),
        repeated_delay_gain=delay_gain * (1 - 1 / len(lens)),
    )


def final_comparison(
    examination: Examination, done: Mapping[FitRequest, FitSummary]
) -> Comparison | None:
    """That of the highest rung reached: the channels apart, or else their sum."""
    if examination.setup is None:
        return None
    apart = compare(examination, done, examination.setup.channels)
    return apart or compare(examination, done, [SUMMED])
