"""The population results of a campaign, from its findings and any saved calibration."""

from collections.abc import Sequence
from contextlib import suppress

from grbsearch.calibrate.records import BurstFacts
from grbsearch.calibrate.run import burst_facts
from grbsearch.campaign.calibrate_stage import saved_injections
from grbsearch.campaign.workspace import Workspace
from grbsearch.core.errors import DataError
from grbsearch.core.methods import version_of
from grbsearch.reduce.false_alarm import TrialsFactor
from grbsearch.reduce.population import Population, reduce_population
from grbsearch.search.findings import Findings
from grbsearch.storage.codec import DamagedError, decode, encode

_FACTS = f"work/burst_facts_{version_of('calibrate')}.npz"


def population_results(
    workspace: Workspace, findings: Sequence[Findings], trials: TrialsFactor
) -> Population:
    return reduce_population(
        _facts(workspace, [burst.trigger for burst in findings if burst.searched]),
        {burst.trigger: burst.decision for burst in findings},
        saved_injections(workspace, findings),
        workspace.campaign.population,
        trials=trials.count,
        fair_sample=trials.fair_sample,
        catalogue=workspace.store.catalogue(),
    )


def _facts(workspace: Workspace, triggers: Sequence[int]) -> list[BurstFacts]:
    """Each burst's facts, measured once and kept under the digest of its data."""
    try:
        known = decode(workspace.folder.read(_FACTS) or b"", dict[str, BurstFacts])
    except DamagedError:
        known = {}
    keys = {trigger: f"{trigger}-{workspace.records[trigger].digest}" for trigger in triggers}
    if missing := [trigger for trigger, key in keys.items() if key not in known]:
        with workspace.progress.stage("reduce") as update:
            for done, burst in enumerate(workspace.store.load_many(missing), start=1):
                with suppress(DataError):  # A burst without counts could have shown no lens.
                    known[keys[burst.trigger]] = burst_facts(burst)
                update(done, len(missing))
        workspace.write(_FACTS, encode(known))
    return [known[key] for key in keys.values() if key in known]
