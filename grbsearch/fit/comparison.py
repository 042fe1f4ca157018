"""The best lens model against the best null, each fitted to the same channels."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import hypot

from grbsearch.fit.model import Model
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitSummary

Rescaling = Callable[[FitRequest, FitSummary], tuple[float, float]]
"""What a fit's ln Z gains under other priors: on the pulses' starts, and on the delay."""

_LN_L_SLACK = 5.0


@dataclass(frozen=True)
class Comparison:
    """The fits of the two models, a pair for each channel."""

    lens: tuple[FitRequest, ...]
    null: tuple[FitRequest, ...]
    ln_bf_by_channel: Mapping[int, float]
    error: float
    gof_p: float
    """Of the lens, allowing for the number of channels."""
    reliable: bool
    """Whether every evidence passed its diagnostics."""
    missed: tuple[int, ...]
    """Channels in which a null that can copy the lens never reached its peak."""
    repeated_delay_gain: float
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


def compare(
    done: Mapping[FitRequest, FitSummary],
    channels: Iterable[int],
    rescaling: Rescaling = lambda *_: (0.0, 0.0),
) -> Comparison | None:
    """Among the models that were fitted to all of `channels`. None without a lens and a null."""
    channels = tuple(channels)
    fitted: dict[Model, dict[int, FitRequest]] = {}
    for request in done:
        fitted.setdefault(request.model, {})[request.channel] = request
    gains = {request: rescaling(request, summary) for request, summary in done.items()}
    ln_z = {request: done[request].ln_z + sum(gains[request]) for request in done}
    ranked = sorted(
        (tuple(own[c] for c in channels) for own in fitted.values() if set(channels) <= set(own)),
        key=lambda requests: -sum(map(ln_z.__getitem__, requests)),
    )
    lens = next((requests for requests in ranked if requests[0].model.lensed), None)
    nulls = [requests for requests in ranked if not requests[0].model.lensed]
    if lens is None or not nulls:
        return None
    used = [done[request] for request in (*lens, *nulls[0])]
    copyable = any(_can_copy(null[0].model, lens[0].model) for null in nulls)
    return Comparison(
        lens=lens,
        null=nulls[0],
        ln_bf_by_channel={
            a.channel: ln_z[a] - ln_z[b] for a, b in zip(lens, nulls[0], strict=True)
        },
        error=hypot(*(summary.ln_z_err for summary in used)),
        gof_p=fit_p(done[request] for request in lens),
        reliable=all(summary.reliable for summary in used),
        missed=tuple(
            request.channel
            for k, request in enumerate(lens)
            if copyable and all(missed_mode(done[request], done[null[k]]) for null in nulls)
        ),
        repeated_delay_gain=sum(gains[request][1] for request in lens) * (1 - 1 / len(lens)),
    )


def _can_copy(null: Model, lens: Model) -> bool:
    return null.shape == lens.shape and null.n_pulses >= 2 * lens.n_pulses
