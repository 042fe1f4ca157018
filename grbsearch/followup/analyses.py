"""Take the chosen bursts through their follow-ups, in rounds of plans that run side by side.

Each plan stands alone, so one that fails costs only its own rows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from grbsearch.fit.model import MAX_PULSES
from grbsearch.followup.case import FollowupCase
from grbsearch.followup.plans import FollowupPlanner, OrdinaryFits, SampledBurst
from grbsearch.followup.rows import Row, joint_rows
from grbsearch.followup.sample import draw_sample
from grbsearch.followup.settings import FollowupSettings
from grbsearch.search.findings import Findings, SavedFit
from grbsearch.storage.steps import Failure, Plan

Execute = Callable[[Sequence[Plan[Any]]], Sequence[Any]]
"""Gives each plan's result, or its `Failure`."""


@dataclass(frozen=True)
class Note:
    """Why a part of a follow-up has no result. `state` is `skipped` or `failed`."""

    trigger: int
    analysis: str
    state: str
    reason: str


@dataclass(frozen=True)
class Task:
    trigger: int
    analysis: str
    shape: str = ""
    variant: str = ""


@dataclass
class FollowupResults:
    rows: list[tuple[Task, Row]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    fits: list[tuple[int, str, SavedFit]] = field(default_factory=list)
    sample: list[SampledBurst] = field(default_factory=list)


class Analyses:
    def __init__(
        self,
        settings: FollowupSettings,
        seed: int,
        findings: Sequence[Findings],
        planner: Callable[[Findings], FollowupPlanner],
        execute: Execute,
    ) -> None:
        self._settings, self._seed, self._planner, self._execute = settings, seed, planner, execute
        self._findings = {burst.trigger: burst for burst in findings}
        self._results = FollowupResults()
        self._planners: dict[int, FollowupPlanner] = {}

    def run(self) -> FollowupResults:
        cases = self._cases()
        ordinaries = self._round(
            {
                Task(trigger, "all", shape): self._planners[trigger].ordinary(case, shape)
                for trigger, case in cases.items()
                for shape in {
                    s: None for a in self._settings.analyses for s in self._shapes(a, case)
                }
            }
        )
        cuts = self._round(
            {
                Task(trigger, "photons"): self._planners[trigger].photon_cuts(case)
                for trigger, case in cases.items()
                if self._settings.photons.enabled
            }
        )
        plans: dict[Task, Plan[Any]] = {}
        for task, ordinary in ordinaries.items():
            own_cuts = cuts.get(Task(task.trigger, "photons"), {})
            plans |= self._plans(task, cases[task.trigger], ordinary, own_cuts)
        found = self._round(plans)
        for task in found:
            ordinary = ordinaries[Task(task.trigger, "all", task.shape)]
            rows = _rows(task, found, cases[task.trigger], ordinary)
            self._results.rows += [(task, row) for row in rows]
        for trigger, planner in self._planners.items():
            self._results.fits += [(trigger, *entry) for entry in planner.log.values()]
        self._sample()
        return self._results

    def _cases(self) -> dict[int, FollowupCase]:
        chosen = self._settings.triggers
        if chosen is None:
            chosen = tuple(
                t for t, b in self._findings.items() if b.decision.verdict == "candidate"
            )
        for trigger in sorted(set(chosen)) if self._settings.analyses else ():
            if trigger not in self._findings:
                self._skip(Task(trigger, "all"), "it is not among the campaign's bursts")
            elif not self._findings[trigger].searched:
                self._skip(Task(trigger, "all"), self._findings[trigger].decision.reason)
            else:
                self._planners[trigger] = self._planner(self._findings[trigger])
        cases = self._round({Task(t, "all"): p.case() for t, p in self._planners.items()})
        return {task.trigger: case for task, case in cases.items()}

    def _plans(
        self, base: Task, case: FollowupCase, ordinary: OrdinaryFits, cuts: Mapping[str, Any]
    ) -> dict[Task, Plan[Any]]:
        planner, shape = self._planners[base.trigger], base.shape
        plans: dict[tuple[str, str], Plan[Any]] = {}
        wanted = [name for name in self._settings.analyses if shape in self._shapes(name, case)]
        if "joint" in wanted:
            plans["joint", ""] = planner.joint(case, shape)
            for anchor in self._settings.joint.fair_null:
                if 2 * case.lens.model.n_pulses <= MAX_PULSES:
                    plans["joint", anchor] = planner.joint(case, shape, anchor)
                else:
                    reason = f"the fair null would need more than {MAX_PULSES} pulses"
                    self._skip(Task(base.trigger, "joint", shape, anchor), reason)
        for variant, cut in cuts.items() if "photons" in wanted else ():
            plans["photons", variant] = planner.photons(case, shape, variant, cut)
        if "sweep" in wanted:
            plans["sweep", ""] = planner.sweep(case, ordinary)
        if "learned" in wanted:
            plans["learned", ""] = planner.learned(case, shape)
        return {Task(base.trigger, name, shape, part): plan for (name, part), plan in plans.items()}

    def _sample(self) -> None:
        searched = [trigger for trigger, burst in self._findings.items() if burst.searched]
        drawn = draw_sample(searched, self._settings.sample.bursts, self._seed)
        found = self._round(
            {Task(t, "sample"): self._planner(self._findings[t]).sample() for t in drawn}
        )
        self._results.sample = [
            found.get(Task(t, "sample")) or SampledBurst(t, obstacle="its fits failed")
            for t in drawn
        ]

    def _round(self, plans: Mapping[Task, Plan[Any]]) -> dict[Task, Any]:
        """The results of those plans that gave one. A plan that returns words was skipped."""
        found = {}
        for task, outcome in zip(plans, self._execute(list(plans.values())), strict=True):
            if isinstance(outcome, Failure):
                self._skip(task, outcome.cause, "failed")
            elif isinstance(outcome, str):
                self._skip(task, outcome)
            else:
                found[task] = outcome
        return found

    def _skip(self, task: Task, reason: str, state: str = "skipped") -> None:
        part = ", ".join(filter(None, (task.shape, task.variant)))
        reason = f"{part}: {reason}" if part else reason
        self._results.notes.append(Note(task.trigger, task.analysis, state, reason))

    def _shapes(self, analysis: str, case: FollowupCase) -> tuple[str, ...]:
        return getattr(self._settings, analysis).shapes or case.shapes


def _rows(
    task: Task, found: Mapping[Task, Any], case: FollowupCase, ordinary: OrdinaryFits
) -> list[Row]:
    if task.analysis != "joint":
        return [replace(row, reference_ln_bf=ordinary.row.ln_bf) for row in found[task]]
    if task.variant:
        return []
    fair = {
        other.variant: fit.summary
        for other, fit in found.items()
        if other.variant and replace(other, variant="") == task
    }
    return joint_rows(case, ordinary.row, ordinary.lens, ordinary.null, found[task], fair)
