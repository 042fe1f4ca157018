"""Gather the saved results into the tables and the summary. This needs no Ray."""

from collections.abc import Mapping

from astropy.table import Table

from grbsearch.campaign.fit_stage import gather_findings
from grbsearch.campaign.followup_stage import followup_results
from grbsearch.campaign.population import population_results
from grbsearch.campaign.workspace import Workspace
from grbsearch.results import layout
from grbsearch.results.summary import summarise, to_json
from grbsearch.results.tables import bursts_table, evidences_table, to_ecsv
from grbsearch.storage.codec import encode


def reduce_results(workspace: Workspace) -> None:
    findings = gather_findings(workspace)
    campaign, whole = workspace.campaign, workspace.campaign.listed_triggers is None
    trials = campaign.trials_factor(findings)
    summary = summarise(workspace.campaign, findings, trials)
    summary["archive"] = workspace.catalogue["archive"] if whole else None
    population = population_results(workspace, findings, trials)
    summary["population"] = population.summary
    summary["population_tables"] = list(population.tables)
    rated = (*population.summary.candidates, *population.summary.inconclusive)
    measured = {burst.trigger: burst.measured_fap for burst in rated if burst.measured_fap}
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
