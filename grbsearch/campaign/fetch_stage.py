"""Fill the store from the archive and from the user's own files."""

import json
from collections import Counter
from collections.abc import Iterable

from grbsearch.archive.fetch import fetch
from grbsearch.archive.summary import FetchSummary
from grbsearch.campaign.own_files import import_own
from grbsearch.campaign.workers import RayWorkers
from grbsearch.campaign.workspace import Workspace
from grbsearch.results import layout
from grbsearch.storage.lock import store_lock


def fetch_bursts(workspace: Workspace) -> int:
    """Returns the number of bursts that failed."""
    campaign = workspace.campaign
    listed = campaign.listed_triggers
    own = {t: file for t, file in campaign.files.items() if listed is None or t in listed}
    from_archive = None if listed is None else [t for t in listed if t not in own]
    archive = campaign.archive
    if campaign.followup.photons.enabled:
        archive = archive.model_copy(update={"photon_lists": True})
    with store_lock(campaign.store_url), workspace.stage("fetch") as update:
        if from_archive is None or from_archive:
            found = fetch(
                archive,
                campaign.store_url,
                from_archive,
                update,
                instrument=campaign.instrument,
                say=workspace.progress.say,
                workers=RayWorkers(workspace),
            )
            for warning in found.warnings:
                workspace.progress.say(f"warning: {warning}")
            if listed is None:
                workspace.write(layout.CATALOGUE, _catalogue(found, own))
        if own:
            others = len(found.triggers) if from_archive != [] else 0
            import_own(workspace, own, lambda done, total: update(others + done, others + total))
        for record in workspace.records.values():
            if record.state == "failed":
                workspace.cache.put_failure(
                    f"fetch-{record.trigger}", record.trigger, record.reason
                )
    states = Counter(record.state for record in workspace.records.values())
    workspace.progress.say(
        f"store: {states['ok']} bursts with data, {states['no_data']} without, "
        f"{states['failed']} failed"
    )
    return states["failed"]


def _catalogue(found: FetchSummary, own: Iterable[int]) -> str:
    archive = {
        "in_table": found.in_table,
        "burst_folders": found.folders,
        "with_source": found.sources,
        "fully_listed": found.whole_archive,
    }
    return json.dumps({"triggers": sorted({*found.triggers, *own}), "archive": archive})
