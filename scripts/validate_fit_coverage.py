"""Check that posteriors cover the truth as often as they claim, on simulated bursts: a P–P plot.

    python scripts/validate_fit_coverage.py --plot coverage.png

Bursts are drawn from the priors that they are fitted with, so the share of posterior samples below
each true value must be uniform.
"""

import argparse
import os
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from grbsearch.core.lightcurve import LightCurve
from grbsearch.fit.model import SHAPES, Model, prior_name
from grbsearch.fit.predict import expected_counts
from grbsearch.fit.run import fit_curve
from grbsearch.fit.settings import FitSettings, Prior, Priors


def log_uniform(low, high):
    return Prior(kind="log_uniform", low=low, high=high)


PRIORS = Priors(
    background=log_uniform(10, 100),
    start=Prior(low=0, high=0.4),
    amplitude=log_uniform(10, 500),
    tau=log_uniform(0.01, 0.2),
    xi=log_uniform(0.2, 10),
    gamma=log_uniform(0.5, 2),
    nu=log_uniform(0.5, 2),
    delay=Prior(low=0, high=0.5),
    # Below the least background, even with an echo, so that no draw has a negative rate.
    residual_amplitude=log_uniform(1, 4),
    residual_tau=log_uniform(0.01, 0.3),
    residual_omega=log_uniform(10, 200),
).resolved(0, 1)


def simulate(model, rng):
    truth = {}
    for name in model.parameters:
        prior = getattr(PRIORS, prior_name(name))
        if prior.kind == "log_uniform":
            truth[name] = np.exp(rng.uniform(np.log(prior.low), np.log(prior.high)))
        else:
            truth[name] = rng.uniform(prior.low, prior.high)
    edges, blank = np.linspace(0, 1, 129), np.zeros((1, 128), dtype=int)
    means = expected_counts(LightCurve(edges[:-1], edges[1:], blank, blank == 0), model, truth)
    return truth, LightCurve(edges[:-1], edges[1:], rng.poisson(means)[None], blank == 0)


def draw(shares, p_values, title, path):
    count = len(next(iter(shares.values())))
    levels = np.linspace(0, 1, 201)
    figure = Figure(figsize=(5.5, 5.5), layout="constrained")
    axes = figure.subplots()
    for mass in (0.68, 0.95, 0.997):
        band = np.array(stats.binom.interval(mass, count, levels)) / count
        axes.fill_between(levels, *band, color="black", alpha=0.08, linewidth=0)
    for name, values in shares.items():
        below = np.searchsorted(np.sort(values), levels, "right") / count
        axes.plot(levels, below, linewidth=1, label=f"{name} (p = {p_values[name]:.2f})")
    axes.set(xlabel="Posterior quantile", ylabel="Share of true values below it", title=title)
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.legend(fontsize="small", frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bursts", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1, help="picks the simulated bursts")
    parser.add_argument("--shape", choices=SHAPES, default="fred")
    parser.add_argument("--sampler", choices=("slice", "multinest"), default="slice")
    parser.add_argument("--effort", choices=("quick", "full"), default="quick")
    parser.add_argument("--plot", type=Path, default=Path("coverage.png"))
    options = parser.parse_args()
    model, settings = Model(options.shape, lensed=True), FitSettings(sampler=options.sampler)

    shares, summaries = {name: [] for name in model.parameters}, []
    for seed in range(options.bursts):
        truth, curve = simulate(model, np.random.default_rng([options.seed, seed]))
        fit = fit_curve(curve, model, PRIORS, settings, seed, effort=options.effort)
        summaries.append(fit.summary)
        for name, values in shares.items():
            values.append(np.mean(fit.samples[name] < truth[name]))

    p_values = {name: stats.kstest(values, "uniform").pvalue for name, values in shares.items()}
    for name, values in shares.items():
        inside = np.mean(np.abs(np.array(values) - 0.5) < 0.45)
        print(f"{name:22} in the 90% range: {inside:.1%}   KS p = {p_values[name]:.3f}")
    print(f"flagged: {sum(not s.reliable for s in summaries)} of {len(summaries)}")
    print(f"escalated: {sum(s.diagnostics.escalations > 0 for s in summaries)}")
    print(f"goodness of fit below 0.05: {np.mean([s.gof_p < 0.05 for s in summaries]):.1%}")
    draw(shares, p_values, f"{options.bursts} simulated lenses, {options.shape}", options.plot)
    raise SystemExit(int(min(p_values.values()) * len(p_values) < 0.01))


if __name__ == "__main__":
    main()
