"""How busy one driver keeps a large cluster, and its CPU time for each task.

    python scripts/benchmark_driver.py [--cpus 64] [--seconds 0.25] [--baseline CHECKOUT]

A private Ray has that many logical CPUs, and needs about 100 MB of memory for each. The driver is
a campaign's, with a store and a results folder on disk. All that a worker does for a step, from
reading the burst to encoding the result, is replaced by a sleep, so that a few cores can stand for
many. Sleeps scatter by a factor of 1.6. There are two loads:

- small: one step a burst with a result of 1 kB, as in the blind search or a calibration
- fits: one such step, eight with the result of a fit, and a last small one

Busy is the time asked of the sleeps over CPUs times the time by the clock, from the first task
sent to the last result saved. Ray's workers are started beforehand. Ray, the workers and the driver
share this machine, so run it when nothing else does. `--baseline` runs a checkout of 0.1.0 too.
"""

import argparse
import json
import operator
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

SCRIPTS = Path(__file__).resolve().parent
STEPS_A_BURST = {"small": 1, "fits": 10}
STORED_BURSTS = 96  # More than the driver keeps in memory.


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cpus", type=int, default=64)
    parser.add_argument("--seconds", type=float, default=0.25, help="of the mean task")
    parser.add_argument("--length", type=float, default=40, help="seconds of work for each CPU")
    parser.add_argument("--loads", nargs="+", choices=STEPS_A_BURST, default=list(STEPS_A_BURST))
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(options)))
        return
    now = run_in(SCRIPTS.parent)
    before = run_in(options.baseline.resolve()) if options.baseline else {}
    print(f"{options.cpus} logical CPUs on {os.cpu_count()} cores, tasks of {options.seconds} s")
    for load, (tasks, busy, cpu) in now.items():
        print(f"{load}: {tasks} tasks, {busy:.1%} busy, {1000 * cpu:.2f} ms of driver CPU a task")
        if before:
            _, old_busy, old_cpu = before[load]
            print(
                f"  baseline: {old_busy:.1%} busy, {1000 * old_cpu:.2f} ms, "
                f"which is {old_cpu / cpu:.1f} times as much"
            )


def run_in(checkout):
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as scratch:
        done = subprocess.run(
            [sys.executable, Path(__file__).resolve(), *sys.argv[1:], "--measure", scratch],
            env={**os.environ, **threads, "PYTHONPATH": f"{checkout}:{SCRIPTS}"},
            cwd=scratch,
            stdout=subprocess.PIPE,
            check=True,
        )
    return json.loads(done.stdout.splitlines()[-1])


def measure(options):
    import numpy as np
    from benchmark_driver import gather, sleep  # Workers cannot find a function of __main__.

    from grbsearch.campaign.fetch_stage import fetch_bursts
    from grbsearch.campaign.workspace import open_workspace
    from grbsearch.fit.result import FitResult, FitSummary
    from grbsearch.fit.settings import FitSettings, Priors

    try:
        from grbsearch.campaign.stored_burst import StoredBurst
        from grbsearch.engine import scheduler
        from grbsearch.storage.codec import encode, fingerprint

        StoredBurst.__reduce__ = lambda burst: (str, (f"{burst.url}{burst.opening}",))
    except ImportError:  # In 0.1.0 the driver reads the bursts.
        from grbsearch.campaign.codec import encode, fingerprint

        from grbsearch.campaign import scheduler

    folder, rng = options.measure, np.random.default_rng(1)
    settings, priors = FitSettings(), Priors()
    samples = {name: rng.random(settings.n_samples) for name in "abcdefg"}
    values = dict.fromkeys(samples, 0.5)
    summary = FitSummary(0.0, 0.1, True, "slice", 1.0, 0.0, 0.5, values, values, values)
    results = {"fits": FitResult(summary, samples, priors), "first": summary, "last": summary}
    for kind, result in results.items():
        (folder / kind).write_bytes(encode(result))
    scheduler.run_encoded = operator.call  # The results are encoded already.
    slept = []

    def step(kind, index, call=None):
        slept.append(options.seconds * rng.lognormal(-0.125, 0.5))
        call = call or partial(sleep, slept[-1], folder / kind, (settings, priors))
        key = fingerprint(kind, rng.random(), settings, priors)
        return scheduler.Step(kind, key, kind, 1 + index % STORED_BURSTS, call, type(results[kind]))

    def plan(load, index):
        yield [step("first", index)]
        if load == "fits":
            yield [step("fits", index) for _ in range(8)]
            yield [step("last", index)]

    def start_workers():
        call = partial(gather, options.cpus, folder / "first", (settings, priors))
        yield [step("first", 0, call) for _ in range(options.cpus)]

    found = {}
    with open_workspace(stand_in_campaign(folder, options.cpus)) as workspace:
        fetch_bursts(workspace)
        workspace.scheduler().run([start_workers()], lambda: None)
        for load in options.loads:
            slept.clear()
            bursts = int(options.cpus * options.length / options.seconds / STEPS_A_BURST[load])
            runner = workspace.scheduler()
            cpu, wall = time.process_time(), time.perf_counter()
            runner.run((plan(load, index) for index in range(bursts)), lambda: None)
            cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
            assert runner.steps_run == len(slept) and not runner.plans_failed
            found[load] = len(slept), sum(slept) / options.cpus / wall, cpu / len(slept)
    return found


def stand_in_campaign(folder, cpus):
    from grbsearch.campaign.config import Campaign
    from grbsearch.simulate.demo import write_demo_archive

    write_demo_archive(folder / "archive")
    file = min(folder.glob("archive/**/tte_bfits_*"))
    triggers = list(range(1, STORED_BURSTS + 1))
    return Campaign(
        out=str(folder / "out"),
        triggers=triggers,
        files=dict.fromkeys(triggers, str(file)),
        fit={"sampler": "slice"},
        cluster={"address": "local", "cpus": cpus},
    )


def sleep(seconds, result, settings, burst):
    time.sleep(seconds)
    return result.read_bytes()


def gather(count, result, settings, burst):
    """Return once `count` workers are here, so that all have started."""
    result.with_name(f"worker-{os.getpid()}").touch()
    while len(list(result.parent.glob("worker-*"))) < count:
        time.sleep(0.5)
    return result.read_bytes()


if __name__ == "__main__":
    main()
