"""Write the report and its figures from the reduced results. Ray helps only if it is up."""

from grbsearch.campaign.workers import RayWorkers
from grbsearch.campaign.workspace import Workspace
from grbsearch.report.build import build_report
from grbsearch.report.gallery import Gallery
from grbsearch.results import layout
from grbsearch.results.reader import Results


def write_report(workspace: Workspace) -> None:
    campaign = workspace.campaign
    results = Results(campaign.out, store=campaign.store)
    gallery = Gallery(workspace.folder, workspace.write, workspace.progress.say)
    spread = RayWorkers(workspace, "drawing a burst").results if workspace.has_ray else None
    with workspace.progress.stage("report") as update:
        workspace.write(
            layout.REPORT, build_report(results, gallery, campaign.report, update, spread)
        )
