"""Which echoes a calibration injects, and in what order."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from grbsearch.calibrate.settings import CalibrationSettings
from grbsearch.core.errors import DataError
from grbsearch.core.seeds import derive_seed
from grbsearch.search.measure import Measurement

# Hosts are drawn by their significance between these: faint ones show no echo, and bright ones all.
_FAINT_SIGMA, _BRIGHT_SIGMA = 8.0, 100.0
_LEAST_WEIGHT = 2.0


@dataclass(frozen=True)
class Injection:
    """All that decides one injection, besides its host's data and the search."""

    index: int
    host: int
    seed: int
    delay: float
    flux_ratio: float
    density: float
    """Of drawing this host, ln delay and ln r."""


def plan_injections(
    hosts: Mapping[int, Measurement], settings: CalibrationSettings, seed: int
) -> list[Injection]:
    """Any first part of the list is a fair sample, and a longer list holds every shorter one.

    The delay is log-uniform, as from lenses of any mass, and r follows a point lens's p(r) ∝
    r^(−1/2).
    """
    triggers = [t for t in sorted(hosts) if hosts[t].traits.channels]
    low, high = np.reshape([hosts[t].screen.delay_range for t in triggers], (-1, 2)).T
    low = np.maximum(low, [(settings.min_separation or 0) * hosts[t].traits.t50 for t in triggers])
    spans = np.log(np.maximum(high / low, 1))
    sigmas = np.array([hosts[t].traits.significance for t in triggers])
    chances = spans * np.clip(sigmas - _FAINT_SIGMA, _LEAST_WEIGHT, _BRIGHT_SIGMA)
    if not chances.any():
        raise DataError(
            "calibration needs at least one burst that stands out and has room for an echo"
        )
    chances /= chances.sum()
    draws = np.random.default_rng(derive_seed(seed, "injections")).random((settings.injections, 3))
    rows = np.searchsorted(np.cumsum(chances)[:-1], draws[:, 0], "right")
    delays = low[rows] * np.exp(spans[rows] * draws[:, 1])
    least, most = np.sqrt(settings.flux_ratios)
    roots = least + (most - least) * draws[:, 2]
    densities = chances[rows] / spans[rows] * roots / (2 * (most - least))
    return [
        Injection(index, triggers[row], derive_seed(seed, "echo", index), *values)
        for index, (row, *values) in enumerate(
            zip(rows, delays.tolist(), (roots**2).tolist(), densities.tolist(), strict=True)
        )
    ]
