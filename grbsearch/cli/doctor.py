"""`grbsearch doctor`: what is installed, what is missing, and how to get it."""

import platform
import shutil
from importlib import metadata

import click

from grbsearch import __version__
from grbsearch.core.errors import ConfigError

_REQUIRED = ("numpy", "scipy", "numba", "astropy", "xarray", "zarr", "aiohttp", "s3fs", "ray")
_OPTIONAL = (
    ("gcsfs", "Google Cloud buckets", "cluster"),
    ("astro-gdt-fermi", "Fermi GBM TTE files", "gbm"),
)


@click.command(epilog="\b\nExample:\n  grbsearch doctor")
def doctor() -> None:
    """Check the installation. Nothing is contacted."""
    import psutil

    memory = psutil.virtual_memory().total / 2**30
    disk = shutil.disk_usage(".").free / 2**30
    click.echo(
        f"grbsearch {__version__}, Python {platform.python_version()}, {psutil.cpu_count()} CPUs, "
        f"{memory:.0f} GiB of memory, {disk:.0f} GiB free on this disk"
    )
    versions = {name: _version(name) for name in _REQUIRED}
    for name, version in versions.items():
        _line(bool(version), name, version or "required: install grbsearch again with pip")
    _line(True, "slice sampler", "built in")
    _line(*_multinest())
    for name, purpose, extra in _OPTIONAL:
        version = _version(name)
        advice = f"optional, for {purpose}: pip install '.[{extra}]' in the checkout"
        _line(bool(version), name, version or advice)
    click.get_current_context().exit(0 if all(versions.values()) else 2)


def _line(present: bool, name: str, detail: str) -> None:
    click.echo(f"{'ok' if present else 'missing':8}{name:17}{detail}")


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _multinest() -> tuple[bool, str, str]:
    from grbsearch.fit.samplers import resolve_sampler

    try:
        resolve_sampler("multinest")
    except ConfigError as error:
        return False, "MultiNest", f"optional: {error}"
    return True, "MultiNest", "the `auto` sampler uses it"
