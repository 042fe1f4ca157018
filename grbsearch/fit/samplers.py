"""Choosing a sampler. This is cheap, and loads neither numba nor MPI."""

import logging
from functools import cache
from typing import Literal

from grbsearch.core.errors import ConfigError
from grbsearch.fit.multinest.installation import UnloadableError, find_installation

_warn_once = cache(logging.getLogger(__name__).warning)


def resolve_sampler(name: str, ranks: int = 1) -> Literal["multinest", "slice"]:
    """The sampler that `name` stands for here. One asked for by name never falls back."""
    if name not in ("auto", "multinest", "slice"):
        raise ConfigError(f"unknown sampler {name!r}: use auto, multinest or slice")
    if name == "slice":
        return "slice"
    try:
        find_installation(ranks)
    except ConfigError as error:
        if name != "auto":
            raise
        if isinstance(error, UnloadableError):
            _warn_once(f"warning: the slice sampler is used, since {error}")
        return "slice"
    return "multinest"
