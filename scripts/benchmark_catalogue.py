"""Search synthetic archives over loopback HTTP, and time each stage's command.

    python scripts/benchmark_catalogue.py FOLDER --bursts 2704
    python scripts/benchmark_catalogue.py FOLDER --bursts 2704 27000 --stages fetch screen
    python scripts/benchmark_catalogue.py FOLDER --bursts 27000 --files LIGHT_CURVES

Archives take 150 kB a burst and are kept in FOLDER for the next run; results are replaced.
With --files the bursts are links to that folder's files, taken in turn, and get no pulse fits.
"""

import argparse
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path

import psutil
from astropy.table import Table, join

from grbsearch import Results

GRBSEARCH = (sys.executable, "-m", "grbsearch")
STAGES = ("fetch", "screen", "fit", "reduce", "report")


def run_measured(command):
    """Wall seconds, and the driver's peak memory in MB."""
    began, peak = time.perf_counter(), 0
    driver = psutil.Popen(command)
    while driver.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, driver.memory_info().rss)
        time.sleep(0.1)
    if driver.returncode:
        sys.exit(f"{' '.join(command)} exited with {driver.returncode}")
    return time.perf_counter() - began, peak / 1e6


def search(archive, out, stages, sampler):
    shutil.rmtree(out, ignore_errors=True)
    serve = [sys.executable, "-m", "tests.archive_server", str(archive)]
    with subprocess.Popen(serve, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE) as server:
        try:
            url = server.stdout.readline().decode().strip()
            options = ["batse", "--archive", url, "--out", str(out), "--sampler", sampler]
            return {stage: run_measured([*GRBSEARCH, stage, *options]) for stage in stages}
        finally:
            server.terminate()


def search_files(source, count, folder, stages):
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "links").mkdir(parents=True)
    for number, file in enumerate(islice(cycle(sorted(source.iterdir())), count), start=1):
        (folder / "links" / f"{number}{''.join(file.suffixes)}").symlink_to(file.resolve())
    (campaign := folder / "links.yaml").write_text("files: links\nsearch: {max_pulses: 0}\n")
    options = [str(campaign), "--out", str(folder / "results")]
    return {stage: run_measured([*GRBSEARCH, stage, *options]) for stage in stages}


def score(archive, out):
    truth = Table.read(archive / "truth.ecsv")["trigger", "lensed"]
    bursts = join(Results(out).bursts, truth, keys="trigger")
    for lensed in sorted(set(bursts["lensed"])):
        verdicts = list(bursts[bursts["lensed"] == lensed]["verdict"])
        counts = ", ".join(f"{verdicts.count(v)} {v}" for v in sorted(set(verdicts)))
        print(f"{'lensed' if lensed else 'unlensed'}: {counts}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--bursts", type=int, nargs="+", default=[2704])
    parser.add_argument("--stages", nargs="+", choices=STAGES, default=STAGES)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--sampler", default="slice")
    parser.add_argument("--files", type=Path)
    arguments = parser.parse_args()
    totals = []
    for n in arguments.bursts:
        name = f"{n}-seed-{arguments.seed}"
        archive, out = (arguments.folder.resolve() / f"{k}-{name}" for k in ("archive", "results"))
        if arguments.files:
            measured = search_files(arguments.files, n, out, arguments.stages)
        else:
            if not (archive / "truth.ecsv").exists():
                shutil.rmtree(archive, ignore_errors=True)
                size = ["--bursts", str(n), "--seed", str(arguments.seed)]
                subprocess.run([*GRBSEARCH, "simulate", str(archive), *size], check=True)
            measured = search(archive, out, arguments.stages, arguments.sampler)
        for stage, (seconds, peak) in measured.items():
            print(f"{n} bursts, {stage}: {seconds:.0f} s, driver {peak:.0f} MB")
        totals.append(sum(seconds for seconds, _ in measured.values()))
        print(
            f"{n} bursts, in all: {totals[-1]:.0f} s, {totals[-1] / totals[0]:.1f} times the first"
        )
        if "reduce" in measured and not arguments.files:
            score(archive, out)


if __name__ == "__main__":
    main()
