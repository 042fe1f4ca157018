"""The commands that act on a campaign."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from grbsearch.campaign.config import Campaign

_SAMPLER = click.option(
    "--sampler",
    type=click.Choice(["auto", "multinest", "slice"], case_sensitive=False),
    help="auto is MultiNest where it is installed, else the built-in slice sampler.",
)
_OPTIONS = (
    click.argument("file", metavar="CAMPAIGN"),
    click.option("--archive", metavar="URL", help="The archive: a folder or a URL."),
    click.option("--out", metavar="URL", help="The results folder: a path or a URL."),
    click.option("--triggers", metavar="LIST", help="Such as 105,143; or a file; or all."),
    _SAMPLER,
    click.option(
        "--set", "assignments", metavar="KEY=VALUE", multiple=True, help="Override a campaign key."
    ),
)
_KEYS = {"archive": "archive.url", "out": "out", "triggers": "triggers", "sampler": "fit.sampler"}


def _load(file: str, assignments: Sequence[str] = (), **options: str | None) -> "Campaign":
    from grbsearch.campaign.loader import load_campaign

    overrides = {_KEYS[name]: value for name, value in options.items() if value is not None}
    return load_campaign(file, overrides, assignments)


def _execute(campaign: "Campaign", stages: Sequence[str] | None = None) -> None:
    from grbsearch.campaign.run import SEARCH, run_stages
    from grbsearch.report.text import result_lines
    from grbsearch.storage.folder import Folder

    stages = stages or SEARCH
    summary = run_stages(campaign, stages)
    if "counts" in summary:
        click.echo("\n".join(result_lines(summary)))
    report = "report.html" if "report" in stages else ""
    click.echo(f"results: {Folder(campaign.out).describe(report)}")
    notes = (summary.get("followup") or {}).get("notes", ())
    failed = (
        summary["verdicts"]["failed"]
        or summary.get("failed_fits")
        or any(note["state"] == "failed" for note in notes)
    )
    click.get_current_context().exit(1 if failed else 0)


def _command(name: str, purpose: str, action: Callable[["Campaign"], None]) -> click.Command:
    def callback(**options: Any) -> None:
        action(_load(**options))

    for option in reversed(_OPTIONS):
        callback = option(callback)
    examples = (
        f"\b\nExamples:\n  grbsearch {name} configs/paper.yaml --out results/paper\n"
        f"  grbsearch {name} my.yaml --triggers 105,143 --set fit.n_live=1000"
    )
    shipped = "batse, gbm, paper, paper-full or grb950830"
    text = f"{purpose}\n\nCAMPAIGN is a YAML file, or a shipped one: {shipped}."
    return click.command(name, help=text, epilog=examples)(callback)


def _stage(name: str, purpose: str, *stages: str) -> click.Command:
    return _command(name, purpose, lambda campaign: _execute(campaign, stages or (name,)))


def _calibrate(campaign: "Campaign") -> None:
    from grbsearch.campaign.run import CALIBRATED_SEARCH

    _execute(campaign, CALIBRATED_SEARCH)


def _show_status(campaign: "Campaign") -> None:
    from grbsearch.campaign.status import status_lines

    click.echo("\n".join(status_lines(campaign)))


@click.command(epilog="\b\nExample:\n  grbsearch demo --out results/demo")
@click.option("--out", metavar="DIR", default="results/demo", show_default=True)
@_SAMPLER
def demo(out: str, sampler: str | None) -> None:
    """Search a small synthetic catalogue with one lens, offline."""
    if "://" in out:
        raise click.BadParameter(
            "the demo writes its archive to a local folder", param_hint="--out"
        )
    archive = Path(out).expanduser() / "archive"
    campaign = _load(
        "batse", ["name=Synthetic demo"], archive=str(archive), out=out, sampler=sampler
    )
    truth = _demo_truth(archive)
    for lens in truth[truth["lensed"]]:
        click.echo(
            f"truth: {lens['trigger']} is lensed, with delay {lens['delay']:.4g} s "
            f"and flux ratio {lens['flux_ratio']:.3g}"
        )
    _execute(campaign)


def _demo_truth(archive: Path) -> Any:
    """Write the demo's archive, unless an earlier run did, and return its truth table."""
    from astropy.table import Table

    from grbsearch.simulate.demo import write_demo_archive

    if not archive.exists():
        archive.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=archive.parent) as scratch:
            write_demo_archive(Path(scratch) / "archive")
            (Path(scratch) / "archive").rename(archive)
    return Table.read(archive / "truth.ecsv")


COMMANDS = [
    demo,
    _command("run", "Run every stage of a campaign, or what is left of it.", _execute),
    _stage("fetch", "Copy the bursts from the archive into the store."),
    _stage("screen", "Give each stored burst its statistic, and measure the background."),
    _stage(
        "fit", "Fit pulses to the bursts that rank highest, and run follow-ups.", "fit", "followup"
    ),
    _stage("reduce", "Write the tables and the summary from the saved fits."),
    _stage("report", "Write report.html and the figures from the tables."),
    _command(
        "calibrate", "Run the search with a deeper background, and measure its limits.", _calibrate
    ),
    _command("status", "Show where a campaign stands, even while it runs.", _show_status),
]
