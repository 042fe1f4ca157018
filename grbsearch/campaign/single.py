"""The search of one burst in this process, as a campaign would do it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from grbsearch.core.errors import ConfigError
from grbsearch.core.lightcurve import Burst
from grbsearch.core.validation import validate
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitError, FitResult
from grbsearch.fit.samplers import resolve_sampler
from grbsearch.fit.settings import FitSettings
from grbsearch.reduce.significance import FalseAlarmCurve
from grbsearch.results.background import borrow, mismatch_warning
from grbsearch.results.summary import background_entry, burst_entry, to_json
from grbsearch.search.findings import Findings
from grbsearch.search.measure import measure
from grbsearch.search.recipe import Recipe
from grbsearch.search.settings import SignificanceSettings
from grbsearch.search.verdict import judge
from grbsearch.storage.steps import run_plan
from grbsearch.store.reader import BurstRecord


@dataclass(frozen=True)
class Searched:
    findings: Findings
    fits: Mapping[FitRequest, FitResult]
    curve: FalseAlarmCurve
    warning: str

    def as_dict(self) -> dict[str, Any]:
        """As in `summary.json`, for one trial, with None for what was not measured."""
        entry = burst_entry(self.findings, 1, self.curve, {})
        return json.loads(
            to_json(entry | {"background": background_entry(self.curve, self.warning)})
        )


def recipe_for(seed: int, sampler: str, background: str) -> Recipe:
    """A campaign's default settings, but for these."""
    sampler = validate(FitSettings, {"sampler": sampler}, "the options").sampler
    fit = FitSettings(sampler=resolve_sampler(sampler))
    return Recipe(
        seed,
        significance=validate(SignificanceSettings, {"background": background}, "the options"),
        fit=fit,
    )


# Workers have one thread, and more would round the sums differently.
@threadpool_limits.wrap(1)
def search_burst(burst: Burst, recipe: Recipe, delay: float | None = None) -> Searched:
    """Pulses are fitted to a candidate, to an inconclusive burst, and at a stated `delay`."""
    if recipe.significance.background == "own":
        raise ConfigError(
            "one burst has no background of its own: use `shipped`, or a results folder"
        )
    found = measure(burst, recipe.screen, delay)
    curve = borrow(recipe.significance.background, [found.traits])
    judged = judge(found, *curve.significance(found.statistic), recipe)
    findings, fits = (
        Findings(burst.trigger, burst.name, judged.decision, found.screen, note=burst.note),
        {},
    )
    if (judged.is_open or delay is not None) and recipe.search.max_pulses:
        from grbsearch.search.plans import BurstPlanner  # This loads the samplers.

        planner = BurstPlanner(
            recipe, BurstRecord(burst.trigger, burst.name, "ok", "", "", note=burst.note), judged
        )
        try:
            findings, fits = (
                run_plan(planner.plan(featured=True, claimed=delay is not None), burst),
                planner.fits,
            )
        except FitError as error:
            findings = replace(findings, fit_failure=str(error))
    return Searched(findings, fits, curve, mismatch_warning(curve, [found.traits], recipe.screen))
