"""Check that ln Z scatters over seeds by as much as its quoted error, for every shape.

    python scripts/validate_fit_scatter.py ARCHIVE

It fits GRB 950830 with each shape's lens and null model. The residual shapes take most of the time.
"""

import argparse
import json
import os
import resource
import time
from itertools import product
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from benchmark_fit_case import PRIORS, channel, pair
from scipy.stats import chi2

from grbsearch.fit.model import SHAPES
from grbsearch.fit.run import fit_curve
from grbsearch.fit.settings import FitSettings


def fit_once(options, shape, name, seed):
    curve, settings = (
        channel(options.archive, options.channel),
        FitSettings(sampler=options.sampler),
    )
    started = time.process_time()
    fit = fit_curve(curve, pair(shape)[name], PRIORS, settings, seed, effort=options.effort).summary
    return [fit.ln_z, fit.ln_z_err, fit.reliable, time.process_time() - started]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("archive", type=Path, help="a folder laid out like the BATSE archive")
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    parser.add_argument("--models", nargs="+", choices=("lens", "null"), default=("lens", "null"))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--channel", type=int, default=3, help="3 is the hardest")
    parser.add_argument("--sampler", choices=("slice", "multinest"), default="slice")
    parser.add_argument("--effort", choices=("quick", "full"), default="full")
    parser.add_argument("--record", type=Path, help="keep the fits here, and skip those it has")
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("a scatter needs at least 2 seeds")

    done = {}
    if options.record and options.record.exists():
        done = json.loads(options.record.read_text())
    cases = {case: [] for case in product(options.shapes, options.models)}
    for seed, case in product(range(options.seeds), cases):
        key = " ".join(map(str, (*case, options.channel, options.sampler, options.effort, seed)))
        if key not in done:
            done[key] = fit_once(options, *case, seed)
            if options.record:
                options.record.write_text(json.dumps(done, indent=1))
        cases[case].append(done[key])

    print("shape     model     ln Z  scatter  quoted  flagged  CPU s")
    understated = False
    for (shape, name), fits in cases.items():
        ln_z, errors, reliable, seconds = np.array(fits, dtype=float).T
        mean = np.average(ln_z, weights=errors**-2)
        chance = chi2.sf(np.sum(((ln_z - mean) / errors) ** 2), len(fits) - 1)
        understated |= chance < 0.001
        print(
            f"{shape:9} {name:5} {ln_z.mean():8.2f} {ln_z.std(ddof=1):8.3f} "
            f"{np.sqrt(np.mean(errors**2)):7.3f} {np.sum(reliable == 0):8} {seconds.mean():6.1f}"
            + ("  error understated" if chance < 0.001 else "")
        )
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    raise SystemExit(int(understated))


if __name__ == "__main__":
    main()
