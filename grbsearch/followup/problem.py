"""One channel's fit under any prior and likelihood, run and reported like an ordinary one."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grbsearch.fit.goodness import goodness_of_fit
from grbsearch.fit.kernel.grid import frame_of, usable
from grbsearch.fit.kernel.poisson import binned_likelihood
from grbsearch.fit.kernel.space import model_space
from grbsearch.fit.model import Model
from grbsearch.fit.predict import expected_counts
from grbsearch.fit.request import Effort, FitRequest
from grbsearch.fit.result import FitResult, FitSummary
from grbsearch.fit.run import sample_target
from grbsearch.fit.sampling.target import Routine, Target
from grbsearch.fit.sampling.weights import resample
from grbsearch.fit.settings import FitSettings, Priors
from grbsearch.followup.kernel.paired import Anchor, paired_parameters, paired_target, with_starts
from grbsearch.lightcurve import Burst, Floats, LightCurve
from grbsearch.seeds import derive_seed

Samples = dict[str, Floats]

_GOODNESS_DRAWS = 16


@dataclass(frozen=True, eq=False)
class Problem:
    """A target, with the bins and the model by which the goodness of its fit is judged."""

    target: Target
    names: tuple[str, ...]
    likelihood: Routine
    """The data's alone. The target's may carry a part of the prior."""
    bins: LightCurve
    model: Model
    priors: Priors
    complete: Callable[[Samples], Samples] = dict
    """Adds those parameters of `model` that follow from the others."""

    def goodness(self, samples: Samples) -> tuple[float, float]:
        draws = self.complete({name: values[:_GOODNESS_DRAWS] for name, values in samples.items()})
        return goodness_of_fit(self.bins.counts[0], expected_counts(self.bins, self.model, draws))


def binned_problem(curve: LightCurve, model: Model, priors: Priors) -> Problem:
    bins, frame = usable(curve), frame_of(curve)
    priors = priors.resolved(frame.first, frame.last)
    likelihood = binned_likelihood(bins, model)
    target = Target(model_space(model, priors, frame.first, frame.last), likelihood)
    return Problem(target, model.parameters, likelihood, bins, model, priors)


def channel_problem(burst: Burst, request: FitRequest, anchor: Anchor | None = None) -> Problem:
    """With an `anchor`, the request's free pulses are paired as in the fair null."""
    problem = binned_problem(request.curve(burst), request.model, request.priors)
    if anchor is None:
        return problem
    model, frame = problem.model, frame_of(problem.bins)
    target = paired_target(
        model, problem.priors, frame.first, frame.last, problem.likelihood, anchor
    )
    return replace(
        problem,
        target=target,
        names=paired_parameters(model),
        likelihood=target.likelihood,
        complete=partial(with_starts, model=model, anchor=anchor),
    )


def fit_fair_null(
    burst: Burst, request: FitRequest, settings: FitSettings, seed: int, *, anchor: Anchor
) -> FitResult:
    """One channel's part of the fair null, with the offset still its own."""
    return solve(channel_problem(burst, request, anchor), settings, seed, request.effort)


def solve(problem: Problem, settings: FitSettings, seed: int, effort: Effort) -> FitResult:
    started = time.perf_counter()
    sampler, evidence = sample_target(problem.target, settings, seed, effort=effort)
    rng = np.random.default_rng(derive_seed(seed, "samples"))
    count = settings.n_samples // (4 if effort == "quick" else 1)
    chosen = rng.permutation(resample(evidence.weights, count, rng))
    rows = problem.target.space.parameters(evidence.points[chosen])
    samples = problem.complete(dict(zip(problem.names, rows.T.copy(), strict=True)))
    gof_p, reduced_deviance = problem.goodness(samples)
    summary = FitSummary(
        ln_z=evidence.ln_z,
        ln_z_err=evidence.ln_z_err,
        reliable=not evidence.diagnostics.flags,
        sampler=sampler,
        seconds=time.perf_counter() - started,
        max_ln_l=0.0,
        gof_p=gof_p,
        reduced_deviance=reduced_deviance,
        n_bins=problem.bins.n_bins,
        reference_width=frame_of(problem.bins).reference_width,
        diagnostics=evidence.diagnostics,
    )
    summary = with_best(with_quantiles(summary, samples), samples, problem.likelihood(rows)[0])
    return FitResult(summary, samples, problem.priors)


def with_quantiles(summary: FitSummary, samples: Samples) -> FitSummary:
    ranges = {name: np.quantile(values, [0.16, 0.5, 0.84]) for name, values in samples.items()}
    return replace(
        summary,
        medians={name: float(r[1]) for name, r in ranges.items()},
        spreads={name: float(r[2] - r[0]) / 2 for name, r in ranges.items()},
    )


def with_best(summary: FitSummary, samples: Samples, ln_l: Floats) -> FitSummary:
    best = {name: float(values[ln_l.argmax()]) for name, values in samples.items()}
    return replace(summary, best=best, max_ln_l=float(ln_l.max()))
