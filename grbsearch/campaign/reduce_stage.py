"""Gather the saved results into the tables and the summary. This needs no Ray."""

from collections.abc import Mapping

from astropy.table import Table

from grbsearch.campaign.calibrate_stage import saved_injections
from grbsearch.campaign.fit_stage import gather_findings
from grbsearch.campaign.followup_stage import followup_results
from grbsearch.campaign.screen_stage import rank
from grbsearch.campaign.workspace import Workspace
from grbsearch.reduce.population import Search, reduce_population
from grbsearch.results import background, layout
from grbsearch.results.summary import summarise, to_json
from grbsearch.results.tables import bursts_table, evidences_table, to_ecsv
from grbsearch.storage.codec import encode


def reduce_results(workspace: Workspace) -> None:
    findings = gather_findings(workspace)
    campaign, whole = workspace.campaign, workspace.campaign.listed_triggers is None
    archive = workspace.catalogue["archive"] if whole else None
    trials = campaign.trials_factor(
        findings,
        complete=archive is None or archive["fully_listed"],
        catalogued=archive["in_table"] if archive else 0,
    )
    ranking = rank(workspace)
    decisions = {burst.trigger: burst.decision for burst in findings if burst.searched}
    measurements = {trigger: ranking.judged[trigger].measurement for trigger in decisions}
    search = Search(
        decisions,
        measurements,
        ranking.curve,
        campaign.significance,
        trials,
        workspace.store.catalogue(),
    )
    population = reduce_population(
        search, saved_injections(workspace), campaign.calibration.flux_ratios, campaign.population
    )
    summary = summarise(
        campaign, findings, trials, ranking.curve, ranking.warning, population.p_lens
    )
    summary["archive"] = archive
    summary["population"] = population.summary
    summary["population_tables"] = list(population.tables)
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
    workspace.write(layout.BURSTS, to_ecsv(bursts_table(findings, trials.count, population.p_lens)))
    workspace.write(layout.BACKGROUND, background.to_json(ranking.curve))
    workspace.write(layout.EVIDENCES, to_ecsv(evidences_table(findings)))
    workspace.write(layout.SUMMARY, to_json(summary))


def _replace_tables(workspace: Workspace, subfolder: str, tables: Mapping[str, Table]) -> None:
    for name in workspace.folder.names(subfolder):
        if name.endswith(".ecsv"):
            workspace.folder.remove(name)
    for name, table in tables.items():
        workspace.write(f"{subfolder}/{name}.ecsv", to_ecsv(table))
