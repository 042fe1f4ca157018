"""Gather the saved results into the tables and the summary. This needs no Ray."""

from collections.abc import Mapping
from dataclasses import replace

from astropy.table import Table

from grbsearch.campaign import layout
from grbsearch.campaign.codec import encode
from grbsearch.campaign.findings import Findings
from grbsearch.campaign.followup_stage import followup_results
from grbsearch.campaign.plans import follow_up, needs_follow_up, screen_findings
from grbsearch.campaign.population import population_results
from grbsearch.campaign.screen_stage import required_screens
from grbsearch.campaign.screen_task import Screened
from grbsearch.campaign.steps import replay
from grbsearch.campaign.summary import count_trials, summarise, to_json
from grbsearch.campaign.tables import bursts_table, evidences_table, to_ecsv
from grbsearch.campaign.worker import Failure
from grbsearch.campaign.workspace import Workspace
from grbsearch.errors import ConfigError
from grbsearch.reduce.decision import Decision


def gather_findings(workspace: Workspace) -> list[Findings]:
    screens = required_screens(workspace)
    return [_findings(workspace, trigger, screens.get(trigger)) for trigger in workspace.records]


def reduce_results(workspace: Workspace) -> None:
    findings = gather_findings(workspace)
    trials = count_trials(workspace.campaign, findings)
    summary = summarise(workspace.campaign, findings, trials)
    whole = workspace.campaign.listed_triggers is None
    summary["archive"] = workspace.catalogue["archive"] if whole else None
    population = population_results(workspace, findings, trials)
    summary["population"] = population.summary
    summary["population_tables"] = list(population.tables)
    measured = {c.trigger: c.measured_fap for c in population.summary.candidates if c.measured_fap}
    summary["followup"], followup_tables = followup_results(workspace, findings)
    summary["followup_tables"] = list(followup_tables)
    # The summary goes first and comes back last, so it never vouches for another run's tables.
    workspace.lock.check()
    workspace.folder.remove(layout.SUMMARY)
    workspace.folder.remove(layout.REPORT)
    _replace_tables(workspace, layout.POPULATION, population.tables)
    _replace_tables(workspace, layout.FOLLOWUP, followup_tables)
    for burst in findings:
        if burst.has_details:
            workspace.write(layout.findings_file(burst.trigger), encode(burst))
    workspace.write(layout.BURSTS, to_ecsv(bursts_table(findings, trials.count, measured)))
    workspace.write(layout.EVIDENCES, to_ecsv(evidences_table(findings)))
    workspace.write(layout.SUMMARY, to_json(summary))


def _replace_tables(workspace: Workspace, subfolder: str, tables: Mapping[str, Table]) -> None:
    for name in workspace.folder.names(subfolder):
        if name.endswith(".ecsv"):
            workspace.folder.remove(name)
    for name, table in tables.items():
        workspace.write(f"{subfolder}/{name}.ecsv", to_ecsv(table))


def _findings(workspace: Workspace, trigger: int, screened: Screened | None) -> Findings:
    record = workspace.records[trigger]
    if screened is None:
        verdict = "no_data" if record.state == "no_data" else "failed"
        return Findings(trigger, record.name, Decision(verdict, record.reason))  # type: ignore[arg-type]
    if screened.result is None:
        return Findings(trigger, record.name, Decision("failed", f"the screen: {screened.cause}"))
    unfitted = screen_findings(trigger, record.name, screened.result)
    if not needs_follow_up(workspace, trigger, screened.result):
        return unfitted
    found = replay(follow_up(workspace, trigger, screened.result), workspace.cache)
    if found is None:
        raise ConfigError(
            f"trigger {trigger} has fits left to do with these settings. "
            "Run `grbsearch fit` or `grbsearch run` first."
        )
    if isinstance(found, Failure):
        return replace(unfitted, decision=Decision("failed", found.cause))
    return found
