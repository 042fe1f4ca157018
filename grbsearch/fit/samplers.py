"""Choosing a sampler. This is cheap, and loads neither numba nor MPI."""

from typing import Literal

from grbsearch.core.errors import ConfigError
from grbsearch.fit.multinest.installation import find_installation


def resolve_sampler(name: str, ranks: int = 1) -> Literal["multinest", "slice"]:
    """The sampler that `name` stands for here. One asked for by name never falls back."""
    if name not in ("auto", "multinest", "slice"):
        raise ConfigError(f"unknown sampler {name!r}: use auto, multinest or slice")
    if name == "slice":
        return "slice"
    try:
        find_installation(ranks)
    except ConfigError:
        if name == "auto":
            return "slice"
        raise
    return "multinest"
