"""The `grbsearch` command. Commands import the science when they run, so `--help` is quick."""

import io
import os
import sys
from typing import Any

import click

from grbsearch import __version__
from grbsearch.cli import campaigns, priors, tools
from grbsearch.core.errors import GrbsearchError
from grbsearch.core.garbage import collect_seldom
from grbsearch.core.urls import redact

_EXAMPLES = """\b
Examples:
  grbsearch demo                              a synthetic search, offline
  grbsearch run configs/paper.yaml            GRB 950830, as in the paper
  grbsearch run configs/batse.yaml --out all  every BATSE burst, blind

Exit status: 0 done, 1 done but some bursts failed, 2 bad usage, config or storage.
"""


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (GrbsearchError, OSError) as error:
            click.echo(f"Error: {redact(str(error))}", err=True)
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("Interrupted. Finished work is saved; the same command resumes.", err=True)
            ctx.exit(130)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=[*campaigns.COMMANDS, priors.learn_priors, *tools.COMMANDS],
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def main() -> None:
    """Search gamma-ray bursts for gravitational-lensing echoes."""
    # Work is spread over processes, so threads inside the linear algebra would only compete.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    collect_seldom()
    # A "σ" in a reason must not stop a run whose terminal is ASCII.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
