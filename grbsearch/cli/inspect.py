"""`grbsearch inspect`."""

import click

_EXAMPLES = """\b
Examples:
  grbsearch inspect 3770
  grbsearch inspect GRB 950830 --store results/batse/store.zarr
  grbsearch inspect bn090926181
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
def inspect(
    words: tuple[str, ...],
    archive: str | None,
    store: str | None,
    out: str,
    sampler: str,
    seed: int,
) -> None:
    """Search one burst, and give its verdict and a figure.

    BURST is a trigger such as 3770 or bn090926181, a name such as GRB 950830, a file, a burst's
    folder, or several GBM files to sum. If several bursts share the name's date, each is searched.
    """
    from grbsearch.campaign import inspection, lookup
    from grbsearch.fit.samplers import resolve_sampler
    from grbsearch.fit.settings import FitSettings
    from grbsearch.storage.folder import Folder

    def say(message: str) -> None:
        click.echo(message, err=True)

    folder = Folder(out)
    settings = FitSettings(sampler=resolve_sampler(sampler))
    failed = False
    for burst in lookup.find_bursts(words, archive, store, say):
        say(f"searching, with the {settings.sampler} sampler for any fits")
        case = inspection.judge_burst(burst, settings, seed)
        click.echo("\n".join(inspection.verdict_lines(case)))
        files = inspection.save_overview(case, folder, lookup.figure_stem(words, burst))
        click.echo(f"figure: {', '.join(files)}")
        failed |= case.decision.verdict == "failed"
    click.get_current_context().exit(int(failed))
