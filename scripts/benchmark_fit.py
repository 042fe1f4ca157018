"""Time the likelihood and the FRED fits of GRB 950830 against PyGRB, on one core each.

    scripts/install_pygrb.sh pygrb-env
    python scripts/benchmark_fit.py ARCHIVE pygrb-env

Times are CPU seconds, with compilation already cached. PyGRB's fits take several minutes.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from benchmark_fit_case import PRIORS, burst_file, channel, pair

from grbsearch.core.lightcurve import LightCurve
from grbsearch.fit.kernel.poisson import binned_likelihood
from grbsearch.fit.run import fit_curve
from grbsearch.fit.settings import FitSettings

# From a separate implementation, by importance sampling, with errors of 0.01.
REFERENCE = {"lens": -720.77, "null": -725.39}
SETTINGS = FitSettings(sampler="slice")


class Peer:
    """PyGRB in its own process. It waits while we are timed, and we wait while it is."""

    def __init__(self, environment, archive, folder):
        data = folder / "data/BATSE/tte"
        data.mkdir(parents=True)
        shutil.copy(burst_file(archive), data)  # PyGRB would download it otherwise
        self.log = folder / "log"
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [
                    environment / "bin/python",
                    Path(__file__).resolve().with_name("benchmark_fit_peer.py"),
                ],
                cwd=folder,
                env={**os.environ, "MPLBACKEND": "Agg", "PYTHONPATH": ""},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )

    def ask(self, **job):
        print(json.dumps(job), file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        if not answer:
            raise SystemExit(f"PyGRB failed:\n{self.log.read_text()[-2000:]}")
        return json.loads(answer)


def seconds_per_call(curve, model, rows):
    likelihood = binned_likelihood(curve, model)
    started = time.process_time()
    likelihood(rows)
    return (time.process_time() - started) / len(rows)


def posterior_rows(curve, model):
    samples = fit_curve(curve, model, PRIORS, SETTINGS, 0, effort="quick").samples
    return np.column_stack([samples[name] for name in model.parameters])


def compare_likelihoods(peer, curve):
    print(f"Likelihood of {curve.n_bins} bins at posterior draws (median of 15 alternations)")
    for name, model in pair("fred").items():
        rows = posterior_rows(curve, model)
        draws = [dict(zip(model.parameters, row, strict=True)) for row in rows[:300].tolist()]
        many = np.tile(rows, (50, 1))
        theirs, ours = np.transpose(
            [
                (peer.ask(model=name, draws=draws), seconds_per_call(curve, model, many))
                for _ in range(15)
            ]
        )
        print(
            f"  {name}: PyGRB {np.median(theirs) * 1e6:.0f} µs, "
            f"grbsearch {np.median(ours) * 1e6:.2f} µs, {np.median(theirs / ours):.0f} times"
        )


def show_scaling(curve):
    model = pair("fred")["null"]
    rows = np.tile(posterior_rows(curve, model), (5, 1))
    print("Likelihood against the number of bins")
    for n_bins in (250, 1000, 4000, 16_000):
        costs = []
        for last in (0.9, n_bins * 0.004 - 0.1):
            edges, counts = np.linspace(-0.1, last, n_bins + 1), np.full((1, n_bins), 20)
            flat = LightCurve(edges[:-1], edges[1:], counts, counts > 0)
            costs.append(min(seconds_per_call(flat, model, rows) for _ in range(3)) * 1e6)
        print(f"  {n_bins:6}: {costs[0]:.2f} µs (finer bins), {costs[1]:.2f} µs (more background)")


def compare_fits(peer, curve, n_live, n_seeds):
    print(f"FRED fits of channel 3 (PyGRB: nestle, {n_live} live points; ours: {n_seeds} seeds)")
    totals = np.zeros(2)
    for name, model in pair("fred").items():
        theirs = peer.ask(model=name, n_live=n_live)
        started = time.process_time()
        fits = [fit_curve(curve, model, PRIORS, SETTINGS, seed) for seed in range(n_seeds)]
        ours = (time.process_time() - started) / n_seeds
        worst = max(abs(fit.summary.ln_z - REFERENCE[name]) for fit in fits)
        totals += theirs["seconds"], ours
        print(
            f"  {name}: PyGRB {theirs['seconds']:.0f} s (ln Z {theirs['ln_z']:.2f}), "
            f"grbsearch {ours:.2f} s (ln Z within {worst:.3f} of {REFERENCE[name]})"
        )
    print(f"  both: {totals[0] / totals[1]:.0f} times")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("archive", type=Path, help="a folder laid out like the BATSE archive")
    parser.add_argument("pygrb", type=Path, help="the folder made by install_pygrb.sh")
    parser.add_argument("--live", type=int, default=500, help="PyGRB's live points; 0 skips fits")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    curve = channel(options.archive, 3)
    with tempfile.TemporaryDirectory() as folder:
        peer = Peer(options.pygrb.absolute(), options.archive, Path(folder))
        with peer.process:
            compare_likelihoods(peer, curve)
            show_scaling(curve)
            if options.live:
                compare_fits(peer, curve, options.live, options.seeds)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
