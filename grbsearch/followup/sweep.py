"""Evidences under other priors, from saved samples wherever that is sound."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.model import Model, prior_name
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.fit.run import with_quantiles
from grbsearch.fit.sampling import weights as weighted
from grbsearch.fit.settings import Prior, Priors, distribution
from grbsearch.followup.settings import PAPER_EXPONENTS, SweepSettings

REWEIGHTED = "reweighted"

_LEAST_ESS = 200.0
_MOST_PARETO_K = 0.7
_MOST_UNSEEN = 0.25
_SLACK = 0.3
_QUANTILES = np.linspace(1e-6, 1 - 1e-6, 201)
# Weights this even cannot have a heavy tail, whatever a fit to their largest says.
_EVEN = 0.5
_DELAY_FACTORS = (1.25, 2.5, 5.0)


@dataclass(frozen=True)
class Change:
    """One row of the sweep: the priors that it replaces."""

    names: tuple[str, ...]
    prior: Prior

    @property
    def label(self) -> str:
        prior = self.prior
        kind = prior.kind.replace("_", "-")
        if prior.kind == "gaussian":
            kind += f" {prior.mean:g} ± {prior.sigma:g}"
        return f"{' and '.join(self.names)}: {kind} on [{prior.low:g}, {prior.high:g}]"

    def applied(self, priors: Priors, model: Model) -> Priors:
        """A model that lacks these parameters keeps its priors, and so its fit."""
        used = set(self.names) & set(map(prior_name, model.parameters))
        return priors.model_copy(update=dict.fromkeys(used, self.prior))


def list_changes(settings: SweepSettings, model: Model, delay: float) -> list[Change]:
    exponents = PAPER_EXPONENTS if settings.exponents is None else settings.exponents
    delays = settings.delays
    if delays is None:
        delays = tuple(Prior(low=0, high=float(f"{f * delay:.2g}")) for f in _DELAY_FACTORS)
    changes = [Change(("gamma", "nu"), prior) for prior in exponents if model.pulse == "fredx"]
    return changes + [Change(("delay",), prior) for prior in delays]


def covers(source: Priors, target: Priors, model: Model) -> bool:
    """Whether `target` lies within `source`. Samples say nothing of what lies outside."""
    names = set(map(prior_name, model.parameters))
    pairs = [(getattr(source, name), getattr(target, name)) for name in names]
    return all(old.low <= new.low and new.high <= old.high for old, new in pairs)


class Sweep:
    """One channel's fit of one model, under every change. It asks for as few new fits as it can."""

    def __init__(
        self, request: FitRequest, fit: FitResult, changes: Sequence[Change], seed: int
    ) -> None:
        self._request, self._base, self._seed = request, fit.priors, seed
        self._results: dict[Priors, FitResult | None] = {
            change.applied(fit.priors, request.model): None for change in changes
        }
        self._fitted: list[FitResult] = []
        self.add(replace(request, priors=fit.priors), fit)

    def add(self, request: FitRequest, fit: FitResult) -> None:
        self._results[request.priors] = fit
        self._fitted.append(fit)
        for priors in self._pending():
            self._results[priors] = reweight(fit, request.model, priors, self._seed)

    def next_fits(self) -> list[FitRequest]:
        """Those that no other covers, for they may spare the rest. Of equals, the earliest."""
        pending, model = self._pending(), self._request.model
        return [
            replace(self._request, priors=priors)
            for k, priors in enumerate(pending)
            if not any(
                covers(other, priors, model) and (j < k or not covers(priors, other, model))
                for j, other in enumerate(pending)
            )
        ]

    def under(self, change: Change) -> FitResult:
        """The fit under this change, flagged if the fits under other priors contradict it."""
        model = self._request.model
        result = self._results[change.applied(self._base, model)]
        assert result is not None
        summary = result.summary
        floor = max(_least_ln_z(fit, model, result.priors) for fit in self._fitted)
        if summary.ln_z + 3 * summary.ln_z_err + _SLACK > floor:
            return result
        flag = f"a fit under another prior shows that ln Z is {floor - summary.ln_z:.1f} too low"
        diagnostics = replace(summary.diagnostics, flags=(*summary.diagnostics.flags, flag))
        return replace(result, summary=replace(summary, reliable=False, diagnostics=diagnostics))

    def _pending(self) -> list[Priors]:
        return [priors for priors, result in self._results.items() if result is None]


def reweight(fit: FitResult, model: Model, priors: Priors, seed: int) -> FitResult | None:
    """The fit as it would be under the resolved `priors`, or None if its samples cannot tell."""
    if not (fit.summary.reliable and covers(fit.priors, priors, model)):
        return None
    ln_weights, ln_ceiling = _ln_weights(fit, model, priors)
    count = len(ln_weights)
    if not np.isfinite(ln_weights.max()):
        return None
    weights = weighted.normalised(ln_weights)
    kept = weighted.effective_size(weights) / count
    # Resampled draws repeat, so they are worth less than their number.
    worth = 1 / (1 / count + 1 / max(fit.summary.diagnostics.ess, 1))
    # A region too rare to hold a sample shows in no diagnostic, but its weight has a ceiling.
    ln_unseen = ln_ceiling - weighted.ln_mean(ln_weights) - math.log(worth)
    if kept * worth < _LEAST_ESS or ln_unseen > math.log(_MOST_UNSEEN):
        return None
    pareto_k = 0.0 if weights.max() * count * kept * _EVEN < 1 else weighted.pareto_k(weights)
    if not pareto_k < _MOST_PARETO_K:
        return None

    rng = np.random.default_rng(seed)
    chosen = rng.permutation(weighted.resample(weights, count, rng))
    samples = {name: values[chosen] for name, values in fit.samples.items()}
    summary = replace(
        with_quantiles(fit.summary, samples),
        ln_z=fit.summary.ln_z + weighted.ln_mean(ln_weights),
        ln_z_err=math.sqrt(fit.summary.ln_z_err**2 + max(1 / kept - 1, 0) / worth),
        seconds=0.0,
        diagnostics=replace(
            fit.summary.diagnostics, estimator=REWEIGHTED, ess=kept * worth, pareto_k=pareto_k
        ),
    )
    return FitResult(summary, samples, priors)


def _least_ln_z(fit: FitResult, model: Model, priors: Priors) -> float:
    """A floor on ln Z under `priors`: what the samples of `fit` add, but for the luckiest 1%."""
    ln_weights = np.sort(_ln_weights(fit, model, priors)[0])
    ln_weights[-max(len(ln_weights) // 100, 1) :] = -np.inf
    if not np.isfinite(ln_weights.max()):
        return -math.inf
    return fit.summary.ln_z - 3 * fit.summary.ln_z_err + weighted.ln_mean(ln_weights)


def _ln_weights(fit: FitResult, model: Model, priors: Priors) -> tuple[Floats, float]:
    """ln of the new prior over the old at each sample, and the most that it is anywhere."""
    ln_weights, ln_ceiling = np.zeros(len(fit.samples["background"])), 0.0
    for name in model.parameters:
        old, new = getattr(fit.priors, prior_name(name)), getattr(priors, prior_name(name))
        if old != new:
            ln_weights += _ln_ratio(new, old, np.clip(fit.samples[name], old.low, old.high))
            ln_ceiling += _ln_ratio(new, old, distribution(new).ppf(_QUANTILES)).max()
    return ln_weights, ln_ceiling


def _ln_ratio(new: Prior, old: Prior, values: Floats) -> Floats:
    return distribution(new).logpdf(values) - distribution(old).logpdf(values)
