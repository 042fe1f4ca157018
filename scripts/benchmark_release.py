"""Whole commands, against a release in its own environment.

    python scripts/benchmark_release.py RELEASE FOLDER [--campaign FILE] [--archive BATSE]

RELEASE is the `grbsearch` command of that environment. The cases are the first demo with nothing
compiled, `inspect 973` if a BATSE archive is given, each campaign, and a synthetic catalogue.
Every command runs alone, so keep the machine idle. FOLDER keeps the catalogue and the results.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil


def run(command, cache):
    """Wall seconds, and the CPU seconds of the driver and of the whole machine."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    if command[0] != sys.executable:
        environment.pop("PYTHONPATH", None)
    began, idle, own = time.perf_counter(), psutil.cpu_times().idle, 0.0
    driver = psutil.Popen(command, env=environment, cwd=cache, stdout=subprocess.DEVNULL)
    while driver.poll() is None:
        with suppress(psutil.Error):
            own = sum(driver.cpu_times()[:2])
        time.sleep(0.05)
    if driver.returncode:
        sys.exit(f"{' '.join(command)} exited with {driver.returncode}")
    wall = time.perf_counter() - began
    return wall, own, wall * psutil.cpu_count() - (psutil.cpu_times().idle - idle)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--campaign", type=Path, nargs="*", default=[])
    parser.add_argument("--archive", type=Path)
    parser.add_argument("--bursts", type=int, default=2704, help="0 leaves the catalogue out")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    folder = options.folder.resolve()
    versions = {
        "release": [str(options.release.resolve())],
        "now": [sys.executable, "-m", "grbsearch"],
    }
    # The first demo fills the cache for the cases after it.
    cases = {"first demo": ["demo"], "second demo": ["demo"]}
    if options.archive:
        inspect = ["inspect", "973", "--archive", str(options.archive.resolve())]
        cases |= {f"inspect {turn}": inspect for turn in range(1, 6)}
    cases |= {file.stem: ["run", str(file.resolve())] for file in options.campaign}
    if options.bursts:
        archive = folder / f"archive-{options.bursts}-seed-{options.seed}"
        if not (archive / "truth.ecsv").exists():
            size = ["--bursts", str(options.bursts), "--seed", str(options.seed)]
            subprocess.run([*versions["now"], "simulate", str(archive), *size], check=True)
        cases["synthetic"] = ["run", "batse", "--archive", str(archive)]
    for version in versions:
        shutil.rmtree(folder / version, ignore_errors=True)
        (folder / version).mkdir(parents=True)
    for name, words in cases.items():
        options_of = [*words, "--sampler", "slice", "--out", name.replace(" ", "-")]
        before, (wall, driver, busy) = (
            run([*command, *options_of], folder / version) for version, command in versions.items()
        )
        print(
            f"{name}: {before[0]:.1f} s, now {wall:.1f} s, {before[0] / wall:.2f} times as fast. "
            f"The driver took {before[1]:.0f} s of CPU, now {driver:.0f} s of {busy:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
