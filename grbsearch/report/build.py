"""A finished campaign's report and figures."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from grbsearch.core.errors import GrbsearchError
from grbsearch.report.burst_plots import BURST_FIGURES, burst_plots
from grbsearch.report.burst_tables import evidence_table, measurements, reliability_warning
from grbsearch.report.case import Case
from grbsearch.report.followup_tables import followup_notes, followup_tables
from grbsearch.report.gallery import Drawn, Gallery, Plot, draw_group
from grbsearch.report.page import Chapter, Page, render_page
from grbsearch.report.population import POPULATION_FIGURES, population_chapter
from grbsearch.report.settings import ReportSettings
from grbsearch.report.significance import significance_chapter
from grbsearch.report.words import burst_title, sentence
from grbsearch.results.reader import Results
from grbsearch.search.findings import Findings

Spread = Callable[[Callable[[Case], Drawn], Sequence[Case]], Iterator[tuple[Case, object]]]
"""Gives each case with the call's result, or with anything else if that failed."""

# Fewer are drawn sooner than a worker can load matplotlib.
_WORTH_SPREADING = 3


def build_report(
    results: Results,
    gallery: Gallery,
    settings: ReportSettings,
    progress: Callable[[int, int], None],
    spread: Spread | None = None,
) -> str:
    """Bring the figures up to date, and return the page. `spread` draws them on workers."""
    wanted = _featured(results)
    featured, chapters = wanted[: settings.max_bursts], []
    progress(0, len(featured))
    for trigger in _drawn_first(results, featured, gallery, spread) if spread else featured:
        chapters.append(_burst_chapter(results, trigger, gallery))
        progress(len(chapters), len(featured))
    population = population_chapter(results, gallery)
    significance = significance_chapter(results, gallery)
    gallery.remove_stale([*BURST_FIGURES, *POPULATION_FIGURES])
    fits = results.evidences
    page = Page(
        results.summary,
        results.bursts,
        _best_first(chapters, results),
        population,
        significance,
        unreliable=set(fits["trigger"][~fits["reliable"]].tolist()),
        left_out=len(wanted) - len(featured),
    )
    return render_page(page)


def load_case(results: Results, findings: Findings) -> Case:
    saved = {fit.request: fit for fit in findings.fits}
    return Case(
        results._store.load(findings.trigger),
        findings.decision,
        findings.screen,
        {request: fit.summary for request, fit in saved.items()},
        lambda request: results._fit(saved[request]),
        findings.hand_set,
    )


def _drawn_first(
    results: Results, triggers: Sequence[int], gallery: Gallery, spread: Spread
) -> Iterator[int]:
    """Each trigger, once a worker has drawn its figures or it is left to the driver."""
    waiting, cases = {}, []
    for trigger in triggers:
        with suppress(Exception):  # Its chapter will name the cause.
            findings = results._findings(trigger)
            if gallery.saved(str(trigger), findings) is None:
                case = load_case(results, findings)
                fits = {fit.request: fit.result for fit in case.lens.values()}
                cases.append(replace(case, load_fit=fits.__getitem__))
                waiting[trigger] = findings
    yield from (trigger for trigger in triggers if trigger not in waiting)
    if len(cases) < _WORTH_SPREADING:
        yield from waiting
        return
    for case, drawn in spread(_draw, cases):
        if isinstance(drawn, Drawn):
            gallery.save(str(case.burst.trigger), waiting[case.burst.trigger], drawn)
        yield case.burst.trigger


def _draw(case: Case) -> Drawn:
    return draw_group(str(case.burst.trigger), partial(burst_plots, case))


def _featured(results: Results) -> list[int]:
    """Bursts that were set by hand or followed up, then candidates, then inconclusive ones, or the
    loudest."""
    summary, fitted = results.summary, set(results.evidences["trigger"].tolist())
    hand_set = sorted(fitted.intersection(map(int, summary["config"]["bursts"])))
    followed = (summary.get("followup") or {}).get("results", ())
    entries = (*followed, *summary["candidates"], *summary["inconclusive"])
    triggers = [entry["trigger"] for entry in entries] + summary.get("featured", [])[:1]
    return list(dict.fromkeys([*hand_set, *triggers]))


def _best_first(chapters: Sequence[Chapter], results: Results) -> list[Chapter]:
    rank = {trigger: row for row, trigger in enumerate(results.bursts["trigger"].tolist())}
    return sorted(chapters, key=lambda chapter: rank[chapter.trigger])


def _burst_chapter(results: Results, trigger: int, gallery: Gallery) -> Chapter:
    followups = followup_tables(results.summary, trigger)
    try:
        findings = results._findings(trigger)
    except GrbsearchError as error:
        verdict = results.bursts["verdict"][results.bursts["trigger"] == trigger][0]
        return Chapter(
            burst_title(trigger, ""), trigger, str(verdict), warnings=[str(error)], tables=followups
        )
    decision, fits = findings.decision, {fit.request: fit.summary for fit in findings.fits}
    paragraphs = [sentence(decision.reason)]
    if findings.hand_set:
        paragraphs.append("The window and priors were set by hand, and the paper's criteria apply.")
    warnings = [
        findings.note and sentence(findings.note),
        reliability_warning(decision, fits),
        *followup_notes(results.summary, trigger),
    ]
    tables = [evidence_table(decision, fits, hand_set=findings.hand_set)] if fits else []
    return Chapter(
        burst_title(trigger, findings.name),
        trigger,
        decision.verdict,
        paragraphs,
        warnings=[warning for warning in warnings if warning],
        measurements=measurements(decision, findings.screen, results.summary["trials"]["count"]),
        pictures=gallery.group(str(trigger), findings, partial(_plots, results, findings)),
        tables=[*tables, *followups],
    )


def _plots(results: Results, findings: Findings) -> list[Plot]:
    return burst_plots(load_case(results, findings))
