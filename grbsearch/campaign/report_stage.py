"""Write the report and its figures from the reduced results. This needs no Ray."""

from grbsearch.campaign.workspace import Workspace
from grbsearch.report.build import build_report
from grbsearch.report.gallery import Gallery
from grbsearch.results import layout
from grbsearch.results.reader import Results


def write_report(workspace: Workspace) -> None:
    campaign = workspace.campaign
    results = Results(campaign.out, store=campaign.store)
    gallery = Gallery(workspace.folder, workspace.write, workspace.progress.say)
    with workspace.progress.stage("report") as update:
        workspace.write(layout.REPORT, build_report(results, gallery, campaign.report, update))
