"""The commands that need no campaign."""

import dataclasses
import json
from pathlib import Path

import click

from grbsearch.cli.doctor import doctor
from grbsearch.cli.inspect import inspect
from grbsearch.cli.simulate import simulate
from grbsearch.core.errors import ConfigError


@click.command(
    epilog="\b\nExample:\n  grbsearch density --events 1 --bursts 2679 --mass 5.5e4 "
    "--source-redshift 2"
)
@click.option("--events", type=int, required=True, help="Lenses found.")
@click.option("--bursts", type=int, required=True, help="Bursts searched.")
@click.option("--mass", type=float, required=True, help="Redshifted lens mass, in solar masses.")
@click.option("--source-redshift", type=float, required=True, help="Of every burst.")
@click.option("--cmax-cmin", default=2.5, show_default=True, help="Peak counts over threshold.")
@click.option("--min-delay", default=0.01, show_default=True, help="Shortest delay, in seconds.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def density(as_json: bool, **arguments: float) -> None:
    """Turn a count of lenses into their cosmic density."""
    from grbsearch.reduce.density import density as estimate_density
    from grbsearch.report.text import interval

    estimate = dataclasses.asdict(estimate_density(**arguments))  # type: ignore[arg-type]
    if as_json:
        click.echo(json.dumps(estimate, indent=2))
        return
    click.echo(
        f"optical depth   {interval(estimate['optical_depth'])}\n"
        f"Omega           {interval(estimate['omega'])}\n"
        f"number density  {interval(estimate['number_density'])} Mpc^-3\n"
        "Ranges are central 90%. Every lens is assumed to have been found."
    )
    if (exclusion := estimate["globular_cluster_exclusion"]) is not None:
        click.echo(f"P(Omega is above that of globular clusters) = {exclusion:.8g}")


@click.command(epilog="\b\nExample:\n  grbsearch init my.yaml")
@click.argument("file", default="campaign.yaml", type=click.Path(dir_okay=False, path_type=Path))
def init(file: Path) -> None:
    """Write a campaign with every key explained. An existing file is never replaced."""
    from grbsearch.campaign.reference import template

    text = template()
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write(text)
    except FileExistsError:
        raise ConfigError(f"{file} exists already. Choose another name.") from None
    click.echo(f"Wrote {file}. Edit it, then: grbsearch run {file}")


COMMANDS = [inspect, init, simulate, density, doctor]
