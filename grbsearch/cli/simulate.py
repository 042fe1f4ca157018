"""`grbsearch simulate`: write an archive whose truth is known."""

from pathlib import Path

import click

from grbsearch.core.errors import ConfigError

_EXAMPLES = """\b
Examples:
  grbsearch simulate fake --bursts 2704 --lensed-fraction 0.01
  grbsearch simulate echoes --bursts 200 --inject results/batse/store.zarr --exclude 105
  grbsearch run batse --archive fake --out results/fake
"""


@click.command(epilog=_EXAMPLES)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--bursts", type=click.IntRange(min=1), default=100, show_default=True)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option("--lensed-fraction", type=click.FloatRange(0, 1), help="By default, none is lensed.")
@click.option(
    "--inject", metavar="STORE", help="Put an echo in each of this store's bursts in turn."
)
@click.option("--exclude", metavar="LIST", default="", help="Triggers to leave out of --inject.")
def simulate(
    folder: Path,
    bursts: int,
    seed: int,
    lensed_fraction: float | None,
    inject: str | None,
    exclude: str,
) -> None:
    """Write a synthetic BATSE archive and its truth table."""
    if inject and lensed_fraction is not None:
        raise click.UsageError("--inject puts an echo in every burst: leave out --lensed-fraction")
    if exclude and not inject:
        raise click.UsageError("--exclude needs --inject")

    from rich.console import Console
    from rich.progress import Progress

    from grbsearch.simulate.archive import write_archive, write_injected_archive
    from grbsearch.storage.textfiles import parse_triggers
    from grbsearch.store.reader import Store

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("simulate", total=bursts)

        def update(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)

        if inject:
            store, excluded = Store(inject), parse_triggers(exclude) if exclude else []
            hosts = [t for t, r in store.records().items() if r.state == "ok" and t not in excluded]
            if not hosts:
                raise ConfigError("--inject: the store has no burst with data that is not excluded")
            truth = write_injected_archive(folder, store.load, hosts, bursts, seed, progress=update)
        else:
            truth = write_archive(
                folder, bursts, seed, lensed_fraction=lensed_fraction or 0.0, progress=update
            )
    click.echo(f"{len(truth)} bursts, {truth['lensed'].sum()} lensed: {folder / 'truth.ecsv'}")
