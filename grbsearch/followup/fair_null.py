"""One channel's part of the fair null, whose pulses come in pairs with one offset."""

from dataclasses import replace
from functools import partial

from grbsearch.core.lightcurve import Burst
from grbsearch.fit.kernel.grid import frame_of
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.fit.run import Problem, binned_problem, solve
from grbsearch.fit.settings import FitSettings
from grbsearch.followup.kernel.paired import Anchor, paired_parameters, paired_target, with_starts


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
