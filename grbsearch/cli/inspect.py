"""`grbsearch inspect`."""

import json

import click

_EXAMPLES = """\b
Examples:
  grbsearch inspect 3770
  grbsearch inspect GRB 950830 --store results/batse/store.zarr
  grbsearch inspect bn090926181
  grbsearch inspect bn090717034 --delay 42.3 --json
  grbsearch inspect my_burst.csv --out figures
"""


@click.command(epilog=_EXAMPLES)
@click.argument("words", metavar="BURST", nargs=-1, required=True)
@click.option("--archive", metavar="URL", help="The archive: a folder or a URL.")
@click.option("--store", metavar="URL", help="A store to read from and add to. By default, none.")
@click.option(
    "--out",
    metavar="URL",
    default="results/inspect",
    show_default=True,
    help="The figure's folder.",
)
@click.option(
    "--sampler",
    type=click.Choice(["auto", "multinest", "slice"], case_sensitive=False),
    default="auto",
    help="auto is MultiNest where it is installed, else the built-in slice sampler.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Of the fits."
)
@click.option(
    "--delay",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="Judge this delay, whatever the screen finds.",
)
@click.option(
    "--background",
    metavar="RESULTS",
    default="shipped",
    help="A campaign whose background gives the p-value. By default, a shipped one.",
)
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each burst.")
def inspect(
    words: tuple[str, ...],
    archive: str | None,
    store: str | None,
    out: str,
    sampler: str,
    seed: int,
    delay: float | None,
    background: str,
    as_json: bool,
) -> None:
    """Search one burst, and give its verdict and a figure.

    BURST is a trigger such as 3770 or bn090926181, a name such as GRB 950830, a file, a burst's
    folder, or several GBM files to sum. If several bursts share the name's date, each is searched.
    """
    from grbsearch.campaign import lookup
    from grbsearch.campaign.single import recipe_for, search_burst
    from grbsearch.report.case import Case
    from grbsearch.report.inspection import save_overview, verdict_lines
    from grbsearch.storage.folder import Folder

    def say(message: str) -> None:
        click.echo(message, err=True)

    folder, recipe, failed = Folder(out), recipe_for(seed, sampler, background), False
    for burst in lookup.find_bursts(words, archive, store, say):
        say(f"searching, with the {recipe.fit.sampler} sampler for any fits")
        searched = search_burst(burst, recipe, delay)
        found, entry = searched.findings, searched.as_dict()
        summaries = {request: fit.summary for request, fit in searched.fits.items()}
        case = Case(burst, found.decision, found.screen, summaries, searched.fits.__getitem__)
        click.echo(
            json.dumps(entry) if as_json else "\n".join(verdict_lines(case, entry["background"]))
        )
        if found.fit_failure:
            failed = True
            say(f"the pulse fits failed: {found.fit_failure}")
        files = save_overview(case, folder, lookup.figure_stem(words, burst))
        click.echo(f"figure: {', '.join(files)}", err=as_json)
    click.get_current_context().exit(int(failed))
