"""Time a MultiNest fit of GRB 950830 on one rank against several, integration included.

    python scripts/benchmark_fit_ranks.py ARCHIVE

It takes a minute or two. Wall times need an idle machine with a core for each rank. The critical
path does not: it is the CPU time of the fitting process, plus that of the busiest rank in each
batch of jobs.
"""

import argparse
import os
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import psutil
from benchmark_fit_case import PRIORS, channel, pair

from grbsearch.core.errors import ConfigError
from grbsearch.fit.model import SHAPES
from grbsearch.fit.multinest.group import RankGroup
from grbsearch.fit.run import fit_curve
from grbsearch.fit.samplers import resolve_sampler
from grbsearch.fit.settings import FitSettings

BATCHES = []
"""Each rank's CPU seconds, for each batch of jobs."""


def timed_map(group, jobs, deadline, plain_map=RankGroup.map):
    def used():
        return np.array([sum(psutil.Process(pid).cpu_times()[:2]) for pid in group.pids])

    before = used()
    results = plain_map(group, jobs, deadline)
    BATCHES.append(used() - before)
    return results


def measure(curve, model, ranks, seed):
    """Wall, critical-path and total CPU seconds, and the fit."""
    settings = FitSettings(sampler="multinest", ranks=ranks)
    # This starts the ranks, which a worker does only once.
    fit_curve(curve, pair("fred")["lens"], PRIORS, settings, 0, effort="quick")
    BATCHES.clear()
    wall, own = time.perf_counter(), time.process_time()
    fit = fit_curve(curve, model, PRIORS, settings, seed).summary
    wall, own = time.perf_counter() - wall, time.process_time() - own
    return (wall, own + np.max(BATCHES, axis=1).sum(), own + np.sum(BATCHES)), fit


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("archive", type=Path, help="a folder laid out like the BATSE archive")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--shape", choices=SHAPES, default="fred_sg")
    parser.add_argument("--models", nargs="+", choices=("lens", "null"), default=("lens", "null"))
    parser.add_argument("--channel", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    try:
        resolve_sampler("multinest", options.ranks)
    except ConfigError as error:
        raise SystemExit(str(error)) from None

    RankGroup.map = timed_map
    curve, totals = channel(options.archive, options.channel), np.zeros((2, 3))
    print("model seed ranks  wall (s)  critical path (s)  CPU (s)  runs     ln Z")
    for seed in range(options.seeds):
        for name in options.models:
            for total, ranks in zip(totals, (1, options.ranks), strict=True):
                times, fit = measure(curve, pair(options.shape)[name], ranks, seed)
                total += times
                print(
                    f"{name:5} {seed:4} {ranks:5} {times[0]:9.1f} {times[1]:18.1f} {times[2]:8.1f} "
                    f"{fit.diagnostics.n_runs:5} {fit.ln_z:8.2f} ± {fit.ln_z_err:.2f}",
                    flush=True,
                )
    wall, path, cpu = totals[0] / totals[1]
    print(
        f"{options.ranks} ranks are {wall:.2f} times as fast by the wall clock and {path:.2f} by "
        f"the critical path, for {1 / cpu:.2f} times the CPU"
    )


if __name__ == "__main__":
    main()
