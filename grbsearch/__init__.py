"""Search gamma-ray bursts for gravitational-lensing echoes.

The names in `__all__` are the public interface. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from grbsearch.core.errors import GrbsearchError

if TYPE_CHECKING:
    from grbsearch.api import (
        Results,
        fit_light_curve,
        load_light_curve,
        run_campaign,
        screen_light_curve,
        search_light_curve,
    )

__version__ = "0.1.0"
__all__ = [
    "GrbsearchError",
    "Results",
    "fit_light_curve",
    "load_light_curve",
    "run_campaign",
    "screen_light_curve",
    "search_light_curve",
]


def __getattr__(name: str) -> Any:
    # Importing on first use keeps `grbsearch --help` quick.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("grbsearch.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
