"""Time MultiNest on one rank against several, and many narrow fits against few wide ones.

    python scripts/benchmark_fit_ranks.py ARCHIVE

These are wall-clock times, so the machine must be otherwise idle.
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import Manager, get_context
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import psutil
from benchmark_fit_case import PRIORS, channel, pair

from grbsearch.core.errors import ConfigError
from grbsearch.fit.run import fit_curve
from grbsearch.fit.samplers import resolve_sampler
from grbsearch.fit.settings import FitSettings


def work(options, settings, seeds, barrier):
    """Seconds for the first small fit, seconds for the fits of `seeds`, and the MB in use."""
    curve, models = channel(options.archive, 3), pair(options.shape)
    started = time.perf_counter()
    fit_curve(curve, pair("fred")["lens"], PRIORS, settings, 0, effort="quick")
    first = time.perf_counter() - started
    barrier.wait()
    started = time.perf_counter()
    for seed in seeds:
        for model in models.values():
            fit_curve(curve, model, PRIORS, settings, seed)
    elapsed = time.perf_counter() - started
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    return first, elapsed, sum(process.memory_full_info().pss for process in family) / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("archive", type=Path, help="a folder laid out like the BATSE archive")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--pairs", type=int, default=8, help="lens and null fits to time")
    parser.add_argument("--shape", default="fred")
    options = parser.parse_args()
    cores = options.cores
    try:
        resolve_sampler("multinest", cores)
    except ConfigError as error:
        raise SystemExit(str(error)) from None

    print("sampler    at once  ranks  first fit (s)  s a pair  speed-up  MB a worker")
    background = None
    arrangements = ("multinest", 1, 1), ("multinest", 1, cores), ("multinest", cores, 1)
    for sampler, workers, ranks in (*arrangements, ("slice", cores, 1)):
        settings = FitSettings(sampler=sampler, ranks=ranks)
        with Manager() as manager, ProcessPoolExecutor(workers, get_context("spawn")) as pool:
            barrier = manager.Barrier(workers, timeout=600)
            jobs = [
                pool.submit(work, options, settings, range(k, options.pairs, workers), barrier)
                for k in range(workers)
            ]
            first, elapsed, memory = map(max, zip(*(job.result() for job in jobs), strict=True))
        background = background or elapsed
        print(
            f"{sampler:10} {workers:7} {ranks:6} {first:14.1f} {elapsed / options.pairs:9.2f} "
            f"{background / elapsed:9.2f} {memory:12.0f}"
        )


if __name__ == "__main__":
    main()
