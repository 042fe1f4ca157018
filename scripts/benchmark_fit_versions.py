"""Time the fits of GRB 950830, and their compilation, against another checkout of grbsearch.

    git worktree add ../released 88354ef
    python scripts/benchmark_fit_versions.py ARCHIVE ../released

Times are CPU seconds, and the two versions take turns fit by fit. All 32 fits take 20 minutes.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

SHAPES = ("fred", "fredx", "fred_sg", "fredx_sg")
# This runs in each checkout. Its first answer is the time to import and make one quick fit.
FITTER = """
import json, sys, time
from pathlib import Path
from benchmark_fit_case import PRIORS, channel, pair
from grbsearch.fit.settings import FitSettings
curves = {number: channel(Path(sys.argv[1]), number) for number in (1, 2, 3, 4)}
started = time.process_time()
from grbsearch.fit.run import fit_curve
settings = FitSettings(sampler="slice")
fit_curve(curves[3], pair("fred")["lens"], PRIORS, settings, 0, effort="quick")
print(time.process_time() - started, flush=True)
for shape, name, number, seed in map(json.loads, sys.stdin):
    started = time.process_time()
    fit = fit_curve(curves[number], pair(shape)[name], PRIORS, settings, seed).summary
    answer = time.process_time() - started, fit.ln_z, fit.ln_z_err, fit.reliable
    print(json.dumps(answer), flush=True)
"""


class Fitter:
    """One version in a process of its own, with its compiled code in `cache`."""

    def __init__(self, checkout, archive, cache):
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        path = os.pathsep.join(map(str, (checkout, checkout / "scripts")))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", FITTER, archive],
            env={**os.environ, **threads, "PYTHONPATH": path, "NUMBA_CACHE_DIR": cache},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.first_fit = self._answer()

    def fit(self, *case):
        print(json.dumps(case), file=self.process.stdin, flush=True)
        return self._answer()

    def close(self):
        self.process.communicate()

    def _answer(self):
        return json.loads(self.process.stdout.readline() or sys.exit("a fit failed: see above"))


def ratio(what, theirs, ours):
    print(f"{what}: {theirs:.2f} s against {ours:.2f} s now, {theirs / ours:.2f} times as fast")


def compare_fits(fitters, options):
    print("shape     model channel     s before, now      ln Z before, now   apart in errors")
    seconds = {shape: [0.0, 0.0] for shape in options.shapes}
    for seed, shape, name, number in product(
        range(options.seeds), options.shapes, ("lens", "null"), options.channels
    ):
        fits = [fitter.fit(shape, name, number, seed) for fitter in fitters]
        times, ln_z, errors, reliable = zip(*fits, strict=True)
        seconds[shape] = [sum(pair) for pair in zip(seconds[shape], times, strict=True)]
        print(
            f"{shape:9} {name:5} {number:7} {times[0]:10.2f} {times[1]:6.2f} {ln_z[0]:12.2f} "
            f"{ln_z[1]:8.2f} {(ln_z[1] - ln_z[0]) / math.hypot(*errors):+8.1f}"
            + ("" if all(reliable) else f"  reliable: {reliable}"),
            flush=True,
        )
    for shape, totals in seconds.items():
        ratio(shape, *totals)
    ratio("All", *map(sum, zip(*seconds.values(), strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("archive", type=Path, help="a folder laid out like the BATSE archive")
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--shapes", nargs="*", choices=SHAPES, default=SHAPES)
    parser.add_argument("--channels", nargs="+", type=int, default=(1, 2, 3, 4))
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    checkouts = options.other.resolve(), Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as cache:
        for state in ("with nothing compiled", "in a new process"):
            fitters = [Fitter(checkout, options.archive, cache) for checkout in checkouts]
            ratio(f"A first quick fit {state}", *(fitter.first_fit for fitter in fitters))
            if state == "in a new process" and options.shapes:
                compare_fits(fitters, options)
            for fitter in fitters:
                fitter.close()


if __name__ == "__main__":
    main()
