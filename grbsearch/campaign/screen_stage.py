"""Give every stored burst its statistic, measure the background, and judge one by the other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf, isnan

import numpy as np

from grbsearch.campaign.batch_task import Item
from grbsearch.campaign.batches import Batches
from grbsearch.campaign.workspace import Workspace
from grbsearch.core.errors import ConfigError
from grbsearch.core.methods import version_of
from grbsearch.reduce.significance import FalseAlarmCurve, measure_background
from grbsearch.results.background import borrow, kind_of, mismatch_warning
from grbsearch.search.displaced import Slide, offset_size, slide
from grbsearch.search.measure import Measurement, measure_blind
from grbsearch.search.verdict import Judged, judge

_ENOUGH_BURSTS, _FEWEST_BURSTS = 50, 10
_ROUND = 4
"""Offsets that are done together: a near and a far one, each of both signs."""
_WANTED_VALUES, _MOST_DEFAULT_OFFSETS = 3000, 16
_ALWAYS_FITTED = 10


@dataclass(frozen=True)
class Ranking:
    judged: Mapping[int, Judged]
    causes: Mapping[int, str]
    """Of the bursts whose search failed."""
    curve: FalseAlarmCurve
    warning: str
    featured: frozenset[int]


def screen_bursts(workspace: Workspace) -> int:
    """Returns the number of bursts that failed."""
    source = workspace.campaign.significance.background
    if source not in ("auto", "own", "shipped"):
        borrow(source, ())  # A bad one is refused now, and not after the search.
    screens = _screens(workspace)
    usable = [trigger for trigger, record in workspace.records.items() if record.state == "ok"]
    failed = screens.run([screens.item(trigger) for trigger in usable], "bursts")[0]
    return failed + deepen_background(workspace, 0, inf)[0]


def deepen_background(workspace: Workspace, offsets: int, budget: float) -> tuple[int, float]:
    """Bring the campaign's own background, if it has one, to at least `offsets` templates a
    burst."""
    searched = _searched(_measurements(workspace)[0])
    if not _is_own(workspace, len(searched)):
        return 0, 0.0
    slides, rounds = (
        _slides(workspace),
        max(_first_rounds(workspace, len(searched)), offsets // _ROUND),
    )
    workspace.memo.pop("ranking", None)
    items = [_slide_item(slides, trigger, index) for index in range(rounds) for trigger in searched]
    return slides.run(items, "rounds of templates", budget)


def rank(workspace: Workspace) -> Ranking:
    """Each burst's verdict, from saved results alone."""
    if "ranking" in workspace.memo:
        return workspace.memo["ranking"]
    found, causes = _measurements(workspace)
    searched, recipe = _searched(found), workspace.campaign.recipe
    traits = [found[trigger].traits for trigger in searched]
    if _is_own(workspace, len(searched)):
        curve, warning = replace(_own_curve(workspace, found), kind=kind_of(traits)), ""
    else:
        curve = borrow(recipe.significance.background, traits)
        warning = mismatch_warning(curve, traits, recipe.screen)
    judged = {
        trigger: judge(one, *curve.significance(one.statistic), recipe)
        for trigger, one in found.items()
    }
    highest = sorted(searched, key=lambda trigger: -found[trigger].statistic)[:_ALWAYS_FITTED]
    featured = {t for t in highest if judged[t].images} | {
        t for t, one in judged.items() if one.is_open
    }
    return workspace.memo.setdefault(
        "ranking", Ranking(judged, causes, curve, warning, frozenset(featured))
    )


def _screens(workspace: Workspace) -> Batches:
    settings = workspace.campaign.screen
    return Batches(
        workspace,
        "screen",
        (settings, version_of("search")),
        partial(measure_blind, settings=settings),
        Measurement,
    )


def _slides(workspace: Workspace) -> Batches:
    settings = workspace.campaign.screen
    return Batches(
        workspace,
        "background",
        (settings, version_of("search")),
        partial(slide, settings=settings),
        list[Slide],
    )


def _slide_item(slides: Batches, trigger: int, index: int) -> Item:
    return slides.item(trigger, index, range(_ROUND * index, _ROUND * (index + 1)))


def _measurements(workspace: Workspace) -> tuple[dict[int, Measurement], dict[int, str]]:
    screens = _screens(workspace)
    done = {
        t: screens.saved().get(screens.item(t).key)
        for t, record in workspace.records.items()
        if record.state == "ok"
    }
    if missing := sum(one is None for one in done.values()):
        raise ConfigError(
            f"{missing} of the bursts have not been screened with these settings. Run "
            "`grbsearch screen` or `grbsearch run` first."
        )
    return {t: one.result for t, one in done.items() if one and one.result}, {
        t: one.cause for t, one in done.items() if one and not one.result
    }


def _searched(found: Mapping[int, Measurement]) -> list[int]:
    return [trigger for trigger, one in found.items() if not isnan(one.statistic)]


def _is_own(workspace: Workspace, searched: int) -> bool:
    source = workspace.campaign.significance.background
    if source == "own" and searched < _FEWEST_BURSTS:
        raise ConfigError(
            f"significance.background: {searched} bursts are too few for a background of "
            "their own. Use `shipped`, or another campaign's results folder."
        )
    return source == "own" or (source == "auto" and searched >= _ENOUGH_BURSTS)


def _first_rounds(workspace: Workspace, searched: int) -> int:
    offsets = workspace.campaign.significance.offsets or min(
        _WANTED_VALUES / searched, _MOST_DEFAULT_OFFSETS
    )
    return max(1, round(offsets / _ROUND))


def _own_curve(workspace: Workspace, found: Mapping[int, Measurement]) -> FalseAlarmCurve:
    """From every round that all the bursts have been through. One that failed a round is left
    out."""
    slides, searched = _slides(workspace), _searched(found)
    rounds: list[Sequence[list[Slide] | None]] = []
    while True:
        done = [slides.saved().get(_slide_item(slides, t, len(rounds)).key) for t in searched]
        if not all(done):
            break
        rounds.append([one.result for one in done if one])
    rows = {
        t: [one for part in parts for one in part or ()]
        for t, *parts in zip(searched, *rounds, strict=True)
        if all(parts)
    }
    if len(rounds) < _first_rounds(workspace, len(searched)) or len(rows) < _FEWEST_BURSTS:
        raise ConfigError(
            "the background has not been measured with these settings. Run `grbsearch "
            "screen` or `grbsearch run` first."
        )
    values = np.array([[(one.statistic, one.ln_mass) for one in row] for row in rows.values()])
    sizes = np.array([offset_size(index) for index in range(values.shape[1])])
    exact = np.array([found[trigger].statistic for trigger in rows])
    curve = measure_background(
        list(rows),
        exact,
        values[..., 0],
        values[..., 1],
        sizes,
        workspace.campaign.significance.candidate_p,
    )
    return replace(
        curve, screen=workspace.campaign.screen, version=version_of("search"), origin="own"
    )
