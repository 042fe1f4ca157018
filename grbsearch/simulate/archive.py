"""Write archives with a truth table: synthetic bursts, or real ones with echoes put in."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table

from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.lens import redshifted_mass
from grbsearch.core.lightcurve import Burst
from grbsearch.simulate.catalogue import synthetic_burst
from grbsearch.simulate.host import measure_groups
from grbsearch.simulate.inject import inject_echo
from grbsearch.simulate.truth import Truth
from grbsearch.simulate.writer import write_bursts

Progress = Callable[[int, int], None]
_MAX_BURSTS = 99_800  # folder names have five digits


def _check(n_bursts: int, seed: int) -> None:
    if not 1 <= n_bursts <= _MAX_BURSTS:
        raise ConfigError(f"the number of bursts must be from 1 to {_MAX_BURSTS}, not {n_bursts}")
    if seed < 0:
        raise ConfigError(f"the seed must not be negative, not {seed}")


def _counted(
    bursts: Iterable[tuple[Burst, Truth]], total: int, progress: Progress | None
) -> Iterator[tuple[Burst, Truth]]:
    for done, burst in enumerate(bursts, start=1):
        yield burst
        if progress:
            progress(done, total)


def write_archive(
    folder: str | Path,
    n_bursts: int,
    seed: int = 0,
    *,
    lensed_fraction: float = 0.0,
    progress: Progress | None = None,
) -> Table:
    """Write triggers 1 to `n_bursts` of a BATSE-like catalogue. Returns the truth table."""
    _check(n_bursts, seed)
    if not 0 <= lensed_fraction <= 1:
        raise ConfigError(f"the lensed fraction must be from 0 to 1, not {lensed_fraction}")
    bursts = (synthetic_burst(seed, index, lensed_fraction) for index in range(n_bursts))
    meta = {"seed": seed, "lensed_fraction": lensed_fraction}
    return write_bursts(folder, _counted(bursts, n_bursts, progress), meta)


def _with_echo(
    host: Burst,
    trigger: int,
    seed: int,
    separations: tuple[float, float],
    flux_ratios: tuple[float, float],
) -> tuple[Burst, Truth]:
    rng = np.random.default_rng([seed, trigger])
    measured = measure_groups(host)[0][1]
    shortest, longest = measured.delay_range()
    low, high = np.clip(np.array(separations) * measured.t50, shortest, longest)
    delay, flux_ratio = np.exp(rng.uniform(*np.log([(low, high), flux_ratios]).T)).tolist()
    burst, made = inject_echo(host, delay, flux_ratio, rng)
    truth = Truth(
        trigger=trigger,
        lensed=True,
        delay=made.delay,
        flux_ratio=flux_ratio,
        mass=float(redshifted_mass(made.delay, flux_ratio)),
        echo_significance=made.significance,
        t50=made.t50,
        files=" ".join(sorted({"tte" if s == "tte" else "discsc" for s in burst.curves})),
        host=host.trigger,
    )
    return replace(burst, trigger=trigger, name=f"SIM {trigger:06d}", catalogue={}), truth


def write_injected_archive(
    folder: str | Path,
    load: Callable[[int], Burst],
    hosts: Sequence[int],
    n_bursts: int,
    seed: int = 0,
    *,
    separations: tuple[float, float] = (1.0, 30.0),
    flux_ratios: tuple[float, float] = (1.1, 5.0),
    progress: Progress | None = None,
) -> Table:
    """Write triggers 1 to `n_bursts`, each a host with one exact echo. Returns the truth table.

    `load` gives the burst of each trigger in `hosts`, which take turns. The flux ratio and the
    delay are log-uniform, the delay over `separations` times the host's T50, within its record.
    """
    _check(n_bursts, seed)
    if not hosts:
        raise DataError("there is no burst with data to put an echo into")
    for name, (low, high) in (("separations", separations), ("flux ratios", flux_ratios)):
        if not 0 < low <= high < np.inf:
            raise ConfigError(
                f"the {name} must be two positive numbers in order, not {low}, {high}"
            )
    order = np.random.default_rng(seed).permutation(sorted(hosts)).tolist()
    bursts = (
        _with_echo(load(order[index % len(order)]), index + 1, seed, separations, flux_ratios)
        for index in range(n_bursts)
    )
    return write_bursts(folder, _counted(bursts, n_bursts, progress), {"seed": seed})
