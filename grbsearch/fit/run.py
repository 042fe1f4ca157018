"""Fit a model to a light curve."""

import time
from functools import partial

import numpy as np

from grbsearch.errors import DataError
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
from grbsearch.fit.sampling.target import Deadline, Target
from grbsearch.fit.sampling.weights import resample
from grbsearch.fit.settings import FitSettings, Priors
from grbsearch.lightcurve import Burst, Floats, LightCurve
from grbsearch.seeds import derive_seed

_GOODNESS_DRAWS = 16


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
    started = time.perf_counter()
    bins, frame = usable(curve), frame_of(curve)
    if bins.n_bins < 2:
        raise DataError("the window to be fitted has only one valid bin")
    priors = priors.resolved(frame.first, frame.last)
    space = model_space(model, priors, frame.first, frame.last)
    target = Target(space, binned_likelihood(bins, model))
    sampler, evidence = sample_target(target, settings, seed, effort=effort)

    rng = np.random.default_rng(derive_seed(seed, "samples"))
    count = settings.n_samples // (4 if effort == "quick" else 1)
    chosen = rng.permutation(resample(evidence.weights, count, rng))
    rows = _ordered_by_start(space.parameters(evidence.points[chosen]), model)
    ln_l = target.likelihood(rows)[0]
    samples = dict(zip(model.parameters, rows.T.copy(), strict=True))
    draws = {name: values[:_GOODNESS_DRAWS] for name, values in samples.items()}
    gof_p, reduced_deviance = goodness_of_fit(bins.counts[0], expected_counts(bins, model, draws))
    lower, medians, upper = np.quantile(rows, [0.16, 0.5, 0.84], axis=0)

    def named(values: Floats) -> dict[str, float]:
        return dict(zip(model.parameters, values.tolist(), strict=True))

    summary = FitSummary(
        ln_z=evidence.ln_z,
        ln_z_err=evidence.ln_z_err,
        reliable=not evidence.diagnostics.flags,
        sampler=sampler,
        seconds=time.perf_counter() - started,
        max_ln_l=float(ln_l.max()),
        gof_p=gof_p,
        medians=named(medians),
        spreads=named((upper - lower) / 2),
        best=named(rows[ln_l.argmax()]),
        reduced_deviance=reduced_deviance,
        n_bins=bins.n_bins,
        reference_width=frame.reference_width,
        diagnostics=evidence.diagnostics,
    )
    return FitResult(summary, samples, priors)


def sample_target(
    target: Target, settings: FitSettings, seed: int, *, effort: Effort = "full"
) -> tuple[str, Evidence]:
    """The sampler's name and the evidence, for any compiled prior and likelihood."""
    name = resolve_sampler(settings.sampler, settings.ranks)
    n_dim, quick = target.space.n_dim, effort == "quick"
    plan = Plan(
        n_live=settings.n_live or (60 if quick else 150),
        # Larger models have many modes, and one run finds only a few of them.
        n_runs=2 if quick or n_dim <= 10 else min(n_dim - 6, 12),
        effort=0.35 if quick else 1.0,
        target_error=settings.target_error * (5 if quick else 1),
        max_error=settings.max_error * (2 if quick else 1),
        max_escalations=settings.max_escalations,
    )
    sampler: Sampler = slice_sampler.explore
    if name == "multinest":
        sampler = partial(multinest.explore, n_ranks=settings.ranks)
    return name, measure_evidence(target, sampler, plan, seed, Deadline(settings.time_limit))


def _ordered_by_start(rows: Floats, model: Model) -> Floats:
    first, size = len(model.groups[0]), len(model.groups[1])
    columns = slice(first, first + size * model.n_pulses)
    pulses = rows[:, columns].reshape(len(rows), model.n_pulses, size)
    order = np.argsort(pulses[:, :, :1], axis=1)
    rows[:, columns] = np.take_along_axis(pulses, order, axis=1).reshape(len(rows), -1)
    return rows
