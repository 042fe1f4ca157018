"""Time `grbsearch fetch` of many GBM bursts over loopback HTTP, on one Ray worker.

    python scripts/benchmark_gbm.py FLIGHT_ARCHIVE --bursts 50 500

The bursts are links to unpacked copies of the flight files in FLIGHT_ARCHIVE, taken in turn. Where
a burst has CTIME files and one TTE file, that stands in for each detector's, as in a full folder.
"""

import argparse
import itertools
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from astropy.io import fits
from benchmark_fetch import serving

from grbsearch.archive.client import Archive
from grbsearch.archive.settings import ArchiveSettings
from grbsearch.instruments.gbm.names import burst_folder, newest_files
from grbsearch.instruments.missions import MISSIONS

_QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def write_templates(flight, folder):
    """Each burst's files by their names, without the keywords that tie them to one trigger."""
    templates = []
    for source in sorted(flight.glob("bursts/*/*/current")):
        listing = newest_files(str(source), [path.name for path in source.iterdir()])
        if "ctime" in listing and "tte" in listing:
            listing["tte"] = dict.fromkeys(listing["ctime"], min(listing["tte"].values()))
        copies = {}
        for kind, paths in listing.items():
            for detector, path in paths.items():
                copy = folder / f"{source.parent.name}_{kind}_{detector}"
                with fits.open(path) as hdus:
                    hdus[0].header.update(OBJECT="", FILENAME="")
                    if detector.startswith("n"):
                        hdus[0].header["DETNAM"] = f"NAI_{int(detector[1], 16):02d}"
                    hdus.writeto(copy, output_verify="ignore")
                copies[f"glg_{kind}_{detector}_bn{{:09d}}_v00.fit"] = copy
        templates.append(copies)
    return templates


def write_archive(folder, templates, n_bursts):
    """Returns the bytes that a fetch reads."""
    triggers = [200101000 + n for n in range(n_bursts)]
    for trigger, copies in zip(triggers, itertools.cycle(templates)):
        place = folder / burst_folder(trigger) / "current"
        place.mkdir(parents=True)
        for name, copy in copies.items():
            (place / name.format(trigger)).symlink_to(copy)
    with Archive(ArchiveSettings(url=str(folder)), MISSIONS["gbm"]) as archive:
        sizes = archive.gather(
            archive.mission.download_size(archive, t, "") for t in triggers[: len(templates)]
        )
    return sum(itertools.islice(itertools.cycle(sizes), n_bursts))


def fetch(url, out):
    """The CPU seconds and peak MB of the driver, and of the busiest worker."""
    command = [sys.executable, "-m", "grbsearch", "fetch", "gbm", "--archive", url, "--out", out]
    usage = {}
    with psutil.Popen([*command, "--set", "cluster.cpus=1"], **_QUIET) as driver:
        while driver.poll() is None:
            with suppress(psutil.Error, OSError, TypeError):
                workers = [p for p in driver.children(True) if p.name().startswith("ray::")]
                for process in (driver, *workers):
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
                    usage[process.pid] = sum(process.cpu_times()[:2]), peak
            time.sleep(0.2)
    if driver.returncode:
        sys.exit(f"the fetch failed: {' '.join(map(str, command))}")
    return usage.pop(driver.pid), max(usage.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("flight", type=Path, metavar="FLIGHT_ARCHIVE")
    parser.add_argument("--bursts", type=int, nargs="+", default=[50, 500], help="over 8")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        templates = write_templates(options.flight, folder)
        print("CPU seconds include starting up.")
        print("bursts  read MB  worker s, MB/s, peak MB  driver s, peak MB  both MB/s")
        for n_bursts in options.bursts:
            archive, out = folder / f"archive-{n_bursts}", folder / f"out-{n_bursts}"
            read = write_archive(archive, templates, n_bursts) / 1e6
            with serving(archive) as url:
                driver, worker = fetch(url, out)
            print(
                f"{n_bursts:6}{read:9.0f}{worker[0]:10.1f}{read / worker[0]:6.0f}"
                f"{worker[1]:9.0f}{driver[0]:10.1f}{driver[1]:9.0f}"
                f"{read / (worker[0] + driver[0]):11.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
