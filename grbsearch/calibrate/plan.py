"""Which injections a calibration runs, and in what order."""

import heapq
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import Literal

import numpy as np

from grbsearch.calibrate.settings import CalibrationSettings
from grbsearch.core.errors import DataError
from grbsearch.core.seeds import derive_seed

Kind = Literal["echo", "double"]


@dataclass(frozen=True)
class Injection:
    """All that decides one injection, besides its host's data and the search."""

    kind: Kind
    """An injected `echo`, or an unlensed `double`."""
    index: int
    host: int
    seed: int
    min_separation: float = 0.0
    flux_ratio: float = 0.0
    significance: float = 0.0
    """The host is dimmed until its echo is no more significant than this."""
    scatter: float = 0.0
    """Of a double's pulses, where 1 is as in real bursts."""


def _hosts(triggers: list[int], seed: int) -> Iterator[int]:
    """Every trigger once in a random order, and then again in another."""
    rng = np.random.default_rng(seed)
    while True:
        yield from rng.permutation(triggers).tolist()


def _injections(
    kind: Kind, triggers: list[int], settings: CalibrationSettings, seed: int
) -> Iterator[Injection]:
    scatters = [level for other in settings.scatters or (1.0,) for level in (1.0, other)]
    for index, host in zip(count(), _hosts(triggers, derive_seed(seed, "hosts", kind))):
        own_seed = derive_seed(seed, kind, index)
        if kind == "double":
            yield Injection(kind, index, host, own_seed, scatter=scatters[index % len(scatters)])
        else:
            rng = np.random.default_rng(derive_seed(own_seed, "plan"))
            bounds = np.log([settings.flux_ratios, settings.significances]).T
            ratio, significance = np.exp(rng.uniform(*bounds)).tolist()
            yield Injection(
                kind, index, host, own_seed, settings.min_separation, ratio, significance
            )


def plan_injections(
    triggers: Iterable[int],
    settings: CalibrationSettings,
    seed: int,
    *,
    exclude: Collection[int] = (),
) -> list[Injection]:
    """The injections in the order to run them. Any first part of the list is a fair sample.

    `triggers` are the bursts that were searched, and `exclude` the candidates, which may hold an
    echo already. A larger budget keeps every injection of a smaller one.
    """
    hosts = sorted({int(trigger) for trigger in triggers} - set(exclude))
    if not hosts:
        raise DataError("calibration needs at least one searched burst that is not a candidate")
    budget: dict[Kind, int] = {"echo": settings.injections, "double": settings.false_alarms}
    streams = [
        islice(_injections(kind, hosts, settings, seed), size) for kind, size in budget.items()
    ]
    return list(
        heapq.merge(*streams, key=lambda injection: injection.index / budget[injection.kind])
    )
