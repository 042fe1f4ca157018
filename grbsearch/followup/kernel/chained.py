"""A compiled routine that calls others."""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from grbsearch.core.lightcurve import Floats
from grbsearch.fit.sampling.target import Routine


class Chained(Routine):
    """Its data begin with the entries of the `inner` routines, two slots for each.

    Addresses mean nothing in another process, so unpickling writes them anew.
    """

    def __init__(
        self, function: Any, inner: Sequence[Routine], data: Floats, width: int = 1
    ) -> None:
        self._recipe = function.__wrapped__.__module__, function.__name__, tuple(inner), data, width
        addresses = [address for routine in inner for address in routine.entry]
        super().__init__(function, np.r_[addresses, data[len(addresses) :]], width)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, self._recipe


def _rebuild(module: str, name: str, inner: Sequence[Routine], data: Floats, width: int) -> Chained:
    return Chained(getattr(importlib.import_module(module), name), inner, data, width)
