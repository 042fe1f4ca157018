"""Time the fetch of synthetic archives over loopback HTTP, and reading the stores back.

    python scripts/benchmark_fetch.py --bursts 2704 27000

An archive takes 150 kB a burst and its store about as much, in --folder. Archives are kept there
for the next run. The server and each measurement have a process of their own.
"""

import argparse
import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]


def write_archive(folder, n_bursts):
    from grbsearch.simulate.archive import write_archive

    if not (folder / "truth.ecsv").exists():
        shutil.rmtree(folder, ignore_errors=True)
        write_archive(folder, n_bursts, seed=0)


def fetch_all(url, store):
    from grbsearch.archive.fetch import fetch
    from grbsearch.archive.settings import ArchiveSettings

    def work():
        summary = fetch(ArchiveSettings(url=url), store)
        if summary.failed or not summary.whole_archive:
            sys.exit(f"{summary.failed} bursts failed; {summary.warnings}")

    return measure(work)


def load_all(store):
    from grbsearch.store.reader import Store

    def work():
        opened = Store(store)
        stored = [trigger for trigger, record in opened.records().items() if record.state == "ok"]
        for _ in opened.load_many(stored):
            pass

    return measure(work)


def measure(work):
    """Wall seconds, CPU seconds and the process's peak memory in MB."""
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - wall, time.process_time() - cpu, megabytes


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def serving(folder):
    command = [sys.executable, "-m", "tests.archive_server", str(folder)]
    with subprocess.Popen(command, cwd=REPOSITORY, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def benchmark(folder, n_bursts):
    archive, store = folder / f"archive-{n_bursts}", folder / f"store-{n_bursts}.zarr"
    in_new_process(write_archive, archive, n_bursts)
    shutil.rmtree(store, ignore_errors=True)
    with serving(archive) as url:
        steps = {
            "fetch": in_new_process(fetch_all, url, str(store)),
            "fetch again": in_new_process(fetch_all, url, str(store)),
            "load all": in_new_process(load_all, str(store)),
        }
    sizes = [path.stat().st_size for path in store.glob("**/*") if path.is_file()]
    print(f"\n{n_bursts} bursts: a store of {sum(sizes) / 1e6:.0f} MB in {len(sizes)} objects")
    return steps


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--bursts", type=int, nargs="+", default=[2704, 27000])
    parser.add_argument("--folder", type=Path, help="default: a temporary folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        first = None
        for n_bursts in options.bursts:
            steps = benchmark((options.folder or Path(temporary)).resolve(), n_bursts)
            first = first or steps
            print("step          wall s   CPU s  CPU ms/burst  peak MB  wall, memory / first size")
            for name, (wall, cpu, memory) in steps.items():
                print(
                    f"{name:12}{wall:8.1f}{cpu:8.1f}{1e3 * cpu / n_bursts:14.2f}{memory:9.0f}"
                    f"{wall / first[name][0]:6.1f}{memory / first[name][2]:8.2f}"
                )


if __name__ == "__main__":
    main()
