"""All channels fitted together, with one delay and flux ratio, or one offset in the fair null."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from grbsearch.core.lightcurve import Burst, Floats
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import Diagnostics, FitResult, FitSummary
from grbsearch.fit.run import Samples, with_estimates
from grbsearch.fit.settings import FitSettings, Prior, Priors
from grbsearch.followup.cells import Channel, integrate
from grbsearch.followup.fair_null import channel_problem
from grbsearch.followup.kernel.paired import Anchor

_LEAST_ESS = 100.0
# The name of each shared parameter's prior.
_LENS = {"delay": "delay", "echo_amplitude": "echo_amplitude"}
_FAIR_NULL = {"offset": "delay"}


def fit_jointly(
    burst: Burst,
    fits: Mapping[FitRequest, FitResult],
    priors: Priors,
    settings: FitSettings,
    seed: int,
    *,
    anchor: Anchor | None = None,
) -> FitResult:
    """Join each channel's lens fit, or with an `anchor` its fair null, under resolved `priors`.

    The channels' fits may have had other priors on the shared parameters, over the same ranges.
    In the result, a channel's own parameters end in `_ch` and its number.
    """
    started = time.perf_counter()
    shared = _FAIR_NULL if anchor else _LENS
    problems = [channel_problem(burst, request, anchor) for request in fits]
    channels = [
        Channel(
            problem.likelihood,
            np.column_stack([fit.samples[name] for name in problem.names]),
            tuple(problem.names.index(name) for name in shared),
            tuple(getattr(fit.priors, name) for name in shared.values()),
            fit.summary.diagnostics.ess,
        )
        for problem, fit in zip(problems, fits.values(), strict=True)
    ]
    joint_priors = [getattr(priors, name) for name in shared.values()]
    integral = integrate(channels, joint_priors, settings.n_samples, np.random.default_rng(seed))

    samples: Samples = {}
    goodness, ln_l = [], np.zeros(settings.n_samples)
    for request, problem, rows in zip(fits, problems, integral.rows, strict=True):
        own = problem.complete(dict(zip(problem.names, rows.T.copy(), strict=True)))
        samples |= {n if n in shared else f"{n}_ch{request.channel}": v for n, v in own.items()}
        goodness.append(problem.goodness(own))
        ln_l += problem.likelihood(rows)[0]
    parts = [fit.summary for fit in fits.values()]
    error = math.hypot(integral.error, *(part.ln_z_err for part in parts))
    flags = [f"channel {r.channel}: {f}" for r in fits for f in fits[r].summary.diagnostics.flags]
    flags += [
        f"only {ess:.0f} effective samples of channel {request.channel} suit the other channels"
        for request, ess in zip(fits, integral.ess, strict=True)
        if ess < _least_ess(settings)
    ]
    if integral.error > settings.max_error:
        flags.append(
            f"the integral over the shared parameters has an error of {integral.error:.2g}"
        )
    summary = FitSummary(
        ln_z=sum(part.ln_z for part in parts) + integral.ln_gain,
        ln_z_err=error,
        reliable=not flags,
        sampler=parts[0].sampler,
        seconds=time.perf_counter() - started,
        max_ln_l=0.0,
        gof_p=min(1.0, len(parts) * min(p for p, _ in goodness)),
        reduced_deviance=float(np.mean([deviance for _, deviance in goodness])),
        n_bins=sum(part.n_bins for part in parts),
        reference_width=parts[0].reference_width,
        diagnostics=Diagnostics(
            estimator="joint",
            ess=min(integral.ess),
            pareto_k=max(part.diagnostics.pareto_k for part in parts),
            escalations=max(part.diagnostics.escalations for part in parts),
            flags=tuple(flags),
        ),
    )
    return FitResult(with_estimates(summary, samples, ln_l), samples, priors)


def is_covered(joint: FitSummary, settings: FitSettings) -> bool:
    """Whether every channel's samples reach the joint posterior. If not, see `centred_requests`."""
    return joint.diagnostics.ess >= _least_ess(settings)


def _least_ess(settings: FitSettings) -> float:
    return min(_LEAST_ESS, settings.n_samples / 10)


def centred_requests(fits: Mapping[FitRequest, FitResult], priors: Priors) -> list[FitRequest]:
    """The fits again, each with a Gaussian prior at the values that the other channels favour.

    Each channel's posterior then lies where the joint one does, however much they disagree.
    `fit_jointly` divides these priors out again, so they decide only where the samples fall.
    """
    results = list(fits.values())
    updates: list[dict[str, Prior]] = [{} for _ in results]
    for name, prior_name in (_LENS if "delay" in results[0].samples else _FAIR_NULL).items():
        joint = getattr(priors, prior_name)
        # Gaussians multiply by adding their (precision, precision × mean).
        base, factors = _natural(joint.mean, joint.sigma), []
        for fit in results:
            own = getattr(fit.priors, prior_name)
            factor = _natural(fit.summary.medians[name], fit.summary.spreads[name] or None)
            factor -= _natural(own.mean, own.sigma)
            factors.append(factor * (factor[0] > 0))
        for update, factor in zip(updates, factors, strict=True):
            precision, weighted = base + sum(factors) - factor
            if precision * (joint.high - joint.low) ** 2 > 1:
                sigma = precision**-0.5
                mean = np.clip(weighted / precision, joint.low - 4 * sigma, joint.high + 4 * sigma)
                update[prior_name] = Prior(
                    kind="gaussian", low=joint.low, high=joint.high, mean=mean, sigma=sigma
                )
    return [
        replace(request, priors=priors.model_copy(update=update))
        for request, update in zip(fits, updates, strict=True)
    ]


def _natural(mean: float | None, sigma: float | None) -> Floats:
    return np.zeros(2) if mean is None or sigma is None else np.array([1, mean]) / sigma**2
