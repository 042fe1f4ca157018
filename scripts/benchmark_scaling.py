"""Two cores against one on a fit-heavy campaign, and the driver's cost for each task.

    python scripts/benchmark_scaling.py [--bursts 64] [--sampler slice]

Each burst is the demo's lens, set by hand, with eight fits. A timed run is a new process, held
to its cores, that fetches, starts Ray, screens, fits and reduces. It needs Linux.

For the driver's cost the same campaign runs with steps that return a saved result at once,
and with as many tasks pending as a large cluster has.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import yaml
from astropy.table import Table

from grbsearch.campaign.fetch_stage import fetch_bursts
from grbsearch.campaign.fit_stage import fit_bursts
from grbsearch.campaign.loader import load_campaign
from grbsearch.campaign.screen_stage import screen_bursts
from grbsearch.campaign.workspace import open_workspace
from grbsearch.engine import local_ray, scheduler
from grbsearch.engine.cluster import Cluster
from grbsearch.simulate.demo import write_demo_archive

RUN = """
import sys
from grbsearch.campaign.loader import load_campaign
from grbsearch.campaign.run import run_stages
run_stages(load_campaign(sys.argv[1]), ("fetch", "screen", "fit", "reduce"))
"""
TASKS_A_BURST = 10  # The survey, eight fits and the decision.
RESULT_BYTES = 2**19  # At most.


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bursts", type=int, default=64, help="0 skips the timed runs")
    parser.add_argument("--driver-bursts", type=int, default=200, help="0 skips the driver's cost")
    parser.add_argument("--cluster-cpus", type=int, default=500, help="sets the pending tasks")
    parser.add_argument("--sampler", choices=("slice", "multinest"), default="slice")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        truth = write_demo_archive(folder / "archive")
        (lens,) = folder.glob(f"archive/**/tte_bfits_{truth[truth['lensed']]['trigger'][0]}.*")
        campaign = partial(write_campaign, folder, lens, options.sampler)
        _, fits = timed_run(campaign("warm-up", 1), cores=2)  # This fills numba's cache.
        if options.bursts:
            one, fits = timed_run(campaign("one", options.bursts), cores=1)
            two, other_fits = timed_run(campaign("two", options.bursts), cores=2)
            assert list(fits["ln_z"]) == list(other_fits["ln_z"]), "the evidences differ"
            print(f"{len(fits)} fits: {one:.1f} s on 1 core, {two:.1f} s on 2")
            print(f"2 cores are {one / two:.2f} times as fast as 1, with the same evidences")
            print(f"fits took {fits['seconds'].sum() / one:.0%} of the time on 1 core")
        if options.driver_bursts:
            cpu, wall = driver_cost(campaign("driver", options.driver_bursts), options.cluster_cpus)
            task = fits["seconds"].mean() * 8 / TASKS_A_BURST
            print(
                f"driver: {1000 * cpu:.1f} ms of CPU a task, and {1000 * wall:.1f} ms by the clock"
            )
            print(
                f"with tasks of {task:.2f} s, as here, it is the limit at "
                f"{task / wall:.0f} to {task / cpu:.0f} cores"
            )


def write_campaign(folder, lens, sampler, name, bursts):
    triggers = range(1, bursts + 1)
    campaign = {
        "out": str(folder / name),
        "files": {trigger: str(lens) for trigger in triggers},
        # A window of its own keeps one burst's steps from standing in for another's.
        "bursts": {t: {"source": "tte", "window": [-0.1 - t / 1e6, 1.1]} for t in triggers},
        "fit": {"sampler": sampler},
        "cluster": {"address": "local"},
    }
    (file := folder / f"{name}.yaml").write_text(yaml.safe_dump(campaign))
    return file


def timed_run(file, cores):
    """The seconds that a campaign took, and its evidences."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    if len(allowed) < cores:
        sys.exit(f"this needs {cores} cores")
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", RUN, file],
        check=True,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return time.perf_counter() - began, Table.read(file.with_suffix("") / "evidences.ecsv")


def driver_cost(file, cluster_cpus):
    """The driver's CPU seconds a task, for loading, planning, Ray and saving, and the wall seconds.

    The latter show whether it waits on anything, but include the workers and Ray on the same cores.
    """
    from benchmark_scaling import saved_result  # Workers cannot find a function of __main__.

    out = file.with_name("warm-up")
    rows = Table.read(out / "evidences.ecsv")
    files = {(int(row["channel"]), bool(row["lensed"])): str(out / row["file"]) for row in rows}
    files |= {kind: str(next(out.glob(f"work/{kind}/*"))) for kind in ("survey", "decide")}
    campaign = load_campaign(file)
    tasks = TASKS_A_BURST * len(campaign.bursts)
    # Results that come at once would overflow a small machine's object store, and go to disk.
    room = mock.patch.object(local_ray, "_OBJECT_STORE_BYTES", 2 * tasks * RESULT_BYTES)
    with room, open_workspace(campaign) as workspace:
        fetch_bursts(workspace)
        screen_bursts(workspace)
        with (
            mock.patch.object(scheduler, "run_encoded", partial(saved_result, files)),
            mock.patch.object(Cluster, "node_sizes", lambda _: [cluster_cpus]),
        ):
            cpu, wall = time.process_time(), time.perf_counter()
            assert fit_bursts(workspace) == 0
            return (time.process_time() - cpu) / tasks, (time.perf_counter() - wall) / tasks


def saved_result(files, call, burst):
    request = call.keywords.get("request")
    key = (request.channel, request.model.lensed) if request else call.func.__name__
    return Path(files[key]).read_bytes()


if __name__ == "__main__":
    main()
