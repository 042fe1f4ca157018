"""Fit a model to a light curve."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Burst, Floats, LightCurve
from grbsearch.core.seeds import derive_seed
from grbsearch.fit.goodness import goodness_of_fit
from grbsearch.fit.kernel.grid import frame_of, usable
from grbsearch.fit.kernel.poisson import binned_likelihood
from grbsearch.fit.kernel.space import model_space
from grbsearch.fit.model import Model
from grbsearch.fit.multinest import sampler as multinest
from grbsearch.fit.predict import expected_counts
from grbsearch.fit.request import Effort, FitRequest
from grbsearch.fit.result import FitResult, FitSummary
from grbsearch.fit.samplers import resolve_sampler
from grbsearch.fit.sampling import slice as slice_sampler
from grbsearch.fit.sampling.evidence import Evidence, Plan, Sampler, measure_evidence
from grbsearch.fit.sampling.target import Deadline, Routine, Target, Workers
from grbsearch.fit.sampling.weights import resample
from grbsearch.fit.settings import FitSettings, Priors

_GOODNESS_DRAWS = 16


Samples = dict[str, Floats]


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
    if bins.n_bins < 2:
        raise DataError("the window to be fitted has only one valid bin")
    priors = priors.resolved(frame.first, frame.last)
    likelihood = binned_likelihood(bins, model)
    rough = binned_likelihood(bins, model, rough=True)
    target = Target(model_space(model, priors, frame.first, frame.last), likelihood, rough)
    return Problem(target, model.parameters, likelihood, bins, model, priors)


def run_request(burst: Burst, request: FitRequest, settings: FitSettings, seed: int) -> FitResult:
    curve = request.curve(burst)
    return fit_curve(curve, request.model, request.priors, settings, seed, effort=request.effort)


def fit_curve(
    curve: LightCurve,
    model: Model,
    priors: Priors,
    settings: FitSettings,
    seed: int,
    *,
    effort: Effort = "full",
) -> FitResult:
    """The evidence and posterior of `model` for a one-channel light curve.

    The same arguments give the same result. Raises `FitTimeout` at `settings.time_limit`.
    """
    return solve(binned_problem(curve, model, priors), settings, seed, effort)


def solve(problem: Problem, settings: FitSettings, seed: int, effort: Effort) -> FitResult:
    started = time.perf_counter()
    sampler, evidence = sample_target(
        problem.target, settings, seed, effort=effort, has_residuals=problem.model.n_residuals > 0
    )
    rng = np.random.default_rng(derive_seed(seed, "samples"))
    count = settings.n_samples // (4 if effort == "quick" else 1)
    chosen = rng.permutation(resample(evidence.weights, count, rng))
    rows = problem.target.space.parameters(evidence.points[chosen])
    if problem.names == problem.model.parameters:
        rows = _ordered_by_start(rows, problem.model)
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
    summary = with_estimates(summary, samples, problem.likelihood(rows)[0])
    return FitResult(summary, samples, problem.priors)


def with_quantiles(summary: FitSummary, samples: Samples) -> FitSummary:
    ranges = {name: np.quantile(values, [0.16, 0.5, 0.84]) for name, values in samples.items()}
    medians = {name: float(r[1]) for name, r in ranges.items()}
    spreads = {name: float(r[2] - r[0]) / 2 for name, r in ranges.items()}
    return replace(summary, medians=medians, spreads=spreads)


def with_estimates(summary: FitSummary, samples: Samples, ln_l: Floats) -> FitSummary:
    best = {name: float(values[ln_l.argmax()]) for name, values in samples.items()}
    return replace(with_quantiles(summary, samples), best=best, max_ln_l=float(ln_l.max()))


def sample_target(
    target: Target,
    settings: FitSettings,
    seed: int,
    *,
    effort: Effort = "full",
    has_residuals: bool = False,
) -> tuple[str, Evidence]:
    """The sampler's name and the evidence, for any compiled prior and likelihood."""
    name = resolve_sampler(settings.sampler, settings.ranks)
    n_dim, quick = target.space.n_dim, effort == "quick"
    # Larger models have many modes, and one run finds only a few of them.
    n_live, n_runs = 150, 2 if n_dim <= 10 else min(n_dim - 6, 12)
    if has_residuals:
        # A small run ends in a residual's rare modes as often as a large one, so many are better.
        n_live, n_runs = min(max(round(4.5 * n_dim), 60), 150), min(2 * (n_dim - 7), 12)
    plan = Plan(
        n_live=settings.n_live or (60 if quick else n_live),
        n_runs=2 if quick else n_runs,
        effort=0.35 if quick else 1.0,
        target_error=settings.target_error * (5 if quick else 1),
        max_error=settings.max_error * (2 if quick else 1),
        max_escalations=settings.max_escalations,
        growth=1.2 if has_residuals and not quick else 1.5,
    )
    sampler: Sampler = slice_sampler.explore
    workers, deadline = Workers(), Deadline(settings.time_limit)
    if name == "multinest":
        sampler = partial(multinest.explore, n_ranks=settings.ranks)
        if settings.ranks > 1:
            workers = multinest.Ranks(settings.ranks)
    return name, measure_evidence(target, sampler, plan, seed, workers, deadline)


def _ordered_by_start(rows: Floats, model: Model) -> Floats:
    first, size = len(model.groups[0]), len(model.groups[1])
    columns = slice(first, first + size * model.n_pulses)
    pulses = rows[:, columns].reshape(len(rows), model.n_pulses, size)
    order = np.argsort(pulses[:, :, :1], axis=1)
    rows[:, columns] = np.take_along_axis(pulses, order, axis=1).reshape(len(rows), -1)
    return rows
