"""Two cores against one on a fit-heavy campaign.

    python scripts/benchmark_scaling.py [--bursts 64] [--sampler slice]

Each burst is the demo's lens, set by hand, with eight fits. A timed run is a new process, held
to its cores, that fetches, starts Ray, screens, fits and reduces. It needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import yaml
from astropy.table import Table

from grbsearch.simulate.demo import write_demo_archive

RUN = """
import sys
from grbsearch.campaign.loader import load_campaign
from grbsearch.campaign.run import run_stages
run_stages(load_campaign(sys.argv[1]), ("fetch", "screen", "fit", "reduce"))
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bursts", type=int, default=64)
    parser.add_argument("--sampler", choices=("slice", "multinest"), default="slice")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        truth = write_demo_archive(folder / "archive")
        (lens,) = folder.glob(f"archive/**/tte_bfits_{truth[truth['lensed']]['trigger'][0]}.*")
        campaign = partial(write_campaign, folder, lens, options.sampler)
        timed_run(campaign("warm-up", 1), cores=2)  # This fills numba's cache.
        one, fits = timed_run(campaign("one", options.bursts), cores=1)
        two, other_fits = timed_run(campaign("two", options.bursts), cores=2)
    assert list(fits["ln_z"]) == list(other_fits["ln_z"]), "the evidences differ"
    print(f"{len(fits)} fits: {one:.1f} s on 1 core, {two:.1f} s on 2")
    print(f"2 cores are {one / two:.2f} times as fast as 1, with the same evidences")
    print(f"fits took {fits['seconds'].sum() / one:.0%} of the time on 1 core")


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


if __name__ == "__main__":
    main()
