"""`grbsearch doctor`: try what a run needs, and say what is wrong and how to mend it."""

import platform
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module, metadata

import click

from grbsearch import __version__
from grbsearch.core.errors import ConfigError, GrbsearchError
from grbsearch.core.urls import redact

_REQUIRED = ("numpy", "scipy", "numba", "astropy", "xarray", "zarr", "aiohttp", "s3fs", "ray")
_EXAMPLES = """\b
Examples:
  grbsearch doctor
  grbsearch doctor --out /scratch/me/batse --archive
  grbsearch doctor my.yaml --archive https://mirror.example/batse

Exit status: 0 if a run can work, 2 if not."""


@click.command(epilog=_EXAMPLES)
@click.argument("file", metavar="[CAMPAIGN]", default="batse")
@click.option(
    "--archive",
    metavar="[URL]",
    is_flag=False,
    flag_value="",
    help="Also fetch one burst, from this archive or else the campaign's.",
)
@click.option("--out", metavar="URL", help="The results folder to try.")
@click.option(
    "--set", "assignments", metavar="KEY=VALUE", multiple=True, help="Override a campaign key."
)
def doctor(file: str, archive: str | None, out: str | None, assignments: Sequence[str]) -> None:
    """Try what a run needs. The archive is contacted only with --archive.

    CAMPAIGN is a YAML file or a shipped one, by default batse.
    """
    click.echo(f"grbsearch {__version__}, Python {platform.python_version()}")
    passed = [_try(name, partial(_library, name)) for name in _REQUIRED]
    if all(passed):
        from grbsearch.campaign import checks
        from grbsearch.campaign.loader import load_campaign

        overrides = {key: url for key, url in (("archive.url", archive), ("out", out)) if url}
        campaign = load_campaign(file, overrides, assignments)
        passed += [
            _try("machine", checks.machine),
            _try("compiled code", checks.cache),
            _try("temporary folder", checks.temporary_folder),
            _try("results folder", partial(checks.writable, campaign.out)),
            not campaign.store or _try("store", partial(checks.writable, campaign.store_url)),
            _try("slice sampler", lambda: "built in"),
            _try("MultiNest", partial(checks.multinest, campaign.fit)),
            _try("gcsfs", _google_buckets),
            archive is None or _try("archive", partial(checks.archive, campaign)),
        ]
    click.get_current_context().exit(0 if all(passed) else 2)


def _try(name: str, check: Callable[[], str]) -> bool:
    """Show how a check ends. It raises a `Warning` for what a run can do without."""
    try:
        word, detail = "ok", check()
    except Warning as lack:
        word, detail = "missing", str(lack)
    except (GrbsearchError, OSError) as error:
        word, detail = "FAILED", str(error)
    click.echo(f"{word:8}{name:17}{redact(detail)}")
    return word != "FAILED"


def _library(name: str) -> str:
    from grbsearch.engine.local_ray import import_ray

    try:
        import_ray() if name == "ray" else import_module(name)
        return metadata.version(name)
    except Exception as error:  # A library built for other versions can raise anything.
        raise ConfigError(f"{error}. Install grbsearch again with pip.") from error


def _google_buckets() -> str:
    try:
        return metadata.version("gcsfs")
    except metadata.PackageNotFoundError:
        advice = "optional, for Google Cloud buckets: pip install '.[cluster]' in the checkout"
        raise Warning(advice) from None
