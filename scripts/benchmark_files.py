"""Time the import of users' files into a store, and the next run, in CPU time for each file.

    python scripts/benchmark_files.py --files 300 --bins 5000 --against OTHER_CHECKOUT

Each checkout is measured in a process of its own, on the same gzipped CSV files.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

MEASURE = """
import sys, time
from pathlib import Path
from grbsearch.archive.fetch import import_files
files = dict(enumerate(map(str, sorted(Path(sys.argv[1]).glob("*.gz")))))
for _ in range(2):
    began = time.process_time()
    assert import_files(files, sys.argv[2]).ok == len(files)
    print(1e3 * (time.process_time() - began) / len(files))
"""


def write_files(folder, n_files, n_bins):
    rng, start = np.random.default_rng(0), np.arange(n_bins) * 0.064 - 30
    for number in range(n_files):
        counts = rng.poisson(100 + 300 * np.exp(-(start**2) / 20))
        table = np.column_stack([start, start + 0.064, counts])
        path = f"{folder}/{number}.csv.gz"
        np.savetxt(path, table, "%.3f,%.3f,%d", header="start,stop,counts", comments="")


def measure(checkout, folder):
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-c", MEASURE, folder, f"{scratch}/store.zarr"]
        environment = {**os.environ, "PYTHONPATH": str(checkout.resolve())}
        printed = subprocess.check_output(command, cwd=scratch, env=environment)
    first, again = times = np.array(printed.split(), dtype=float)
    print(f"{checkout}: {first:.2f} ms a file, and {again:.2f} ms when unchanged")
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--files", type=int, default=300)
    parser.add_argument("--bins", type=int, default=5000)
    parser.add_argument("--against", type=Path, help="another checkout of grbsearch")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_files(folder, options.files, options.bins)
        ours = measure(Path(__file__).parents[1], folder)
        if options.against:
            first, again = measure(options.against, folder) / ours
            print(f"{first:.1f} times as fast, and {again:.0f} times when unchanged")


if __name__ == "__main__":
    main()
