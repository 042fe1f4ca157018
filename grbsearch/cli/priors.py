"""The command that learns pulse priors from a campaign's results."""

from typing import TYPE_CHECKING

import click

from grbsearch.core.errors import ConfigError, DataError

if TYPE_CHECKING:
    from grbsearch.followup.learned import PriorFile

_EXAMPLE = """\b
Example:
  grbsearch run batse --out all --set followup.sample.bursts=500
  grbsearch learn-priors all --out priors.yaml
  grbsearch run paper --set followup.learned.file=priors.yaml
"""


@click.command("learn-priors", epilog=_EXAMPLE)
@click.argument("results")
@click.option("--out", metavar="URL", default="priors.yaml", show_default=True, help="The file.")
@click.option("--exclude", metavar="LIST", help="Bursts to leave out, beside the candidates.")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def learn_priors(results: str, out: str, exclude: str | None, force: bool) -> None:
    """Learn pulse priors from a finished campaign.

    They include how alike the pulses of one burst are.
    """
    from grbsearch.followup.prior_file import prior_file_text
    from grbsearch.results.learning import learn_from_results
    from grbsearch.storage.folder import Folder
    from grbsearch.storage.textfiles import parse_triggers

    parent, slash, name = out.rpartition("/")
    folder = Folder(parent or slash or ".")
    if not name or folder.fs.isdir(folder.path(name)):
        raise ConfigError(f"--out {folder.describe(name)} is a folder. Name a file.")
    if not force and folder.read(name) is not None:
        raise ConfigError(f"{folder.describe(name)} exists already. Add --force to replace it.")
    try:
        excluded = parse_triggers(exclude) if exclude else []
    except DataError as error:
        raise ConfigError(f"--exclude: {error}. Give numbers such as 105,143.") from None
    priors = learn_from_results(results, excluded)
    folder.write(name, prior_file_text(priors))
    click.echo("\n".join(_lines(priors)))
    if not priors.fair_sample:
        click.echo(
            "warning: these bursts were fitted because they look like echoes, so their pulses are "
            "more alike than most. Set followup.sample.bursts for a fair sample.",
            err=True,
        )
    click.echo(f"Wrote {folder.describe(name)}")


def _lines(priors: "PriorFile") -> list[str]:
    lines = [
        f"{priors.bursts} bursts with {priors.pulses} pulses; {priors.multi_pulse_bursts} have "
        f"several; {len(priors.not_used)} more were not used",
        f"{'':14}{'mean':>16}{'between bursts':>16}{'within a burst':>16}",
    ]
    population = priors.population
    for k, feature in enumerate(priors.features):
        values = population.mean[k], population.between[k][k] ** 0.5, population.within[k][k] ** 0.5
        errors = (priors.errors[part][k] for part in ("mean", "between", "within"))
        cells = (f"{value:.2f} +- {error:.2f}" for value, error in zip(values, errors, strict=True))
        lines.append(f"{feature:14}" + "".join(f"{cell:>16}" for cell in cells))
    return lines
