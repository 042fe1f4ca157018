"""Fit the numbers in grbsearch/simulate/fitted.py to a local BATSE archive, and compare.

    python scripts/fit_catalogue.py ARCHIVE [--exclude TRIGGER ...] [--figure FILE]

Durations, peak fluxes and hardness come from the tables. The likeness of pulses comes from the
light curves; exclude lens candidates, whose pulses are alike for another reason.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage, signal, stats

from grbsearch.core.catalogue import catalogue_table
from grbsearch.instruments.batse.tables import TABLE_FILES, join_tables, parse_table
from grbsearch.instruments.files import read_burst
from grbsearch.simulate import fitted
from grbsearch.simulate.catalogue import synthetic_burst
from grbsearch.simulate.host import measure_groups

LABELS = (
    "T90 (s)",
    "peak flux in 256 ms (photons/cm²/s)",
    "fluence ratio H32",
    "T90 / T50",
    "fluence, 50–300 keV (erg/cm²)",
)


def log_properties(rows):
    """log10 of the quantities in LABELS, for the bursts that have them all."""

    def column(key):
        return np.array([row.get(key, np.nan) for row in rows], dtype=float)

    t90 = column("t90")
    with np.errstate(all="ignore"):
        hardness = column("fluence_3") / column("fluence_2")
        unfitted = [t90 / column("t50"), column("fluence_2") + column("fluence_3")]
        values = np.log10([t90, column("peak_flux_256"), hardness, *unfitted]).T
    return values[np.isfinite(values).all(axis=1)]


def print_classes(values):
    short = values[:, 0] < np.log10(2)
    print(f"{len(values)} bursts")
    for name, rows in (("short", values[short, :3]), ("long", values[~short, :3])):
        quantiles = np.quantile(rows, stats.norm.cdf(fitted.SCORES), axis=0).T
        scores = stats.norm.ppf(stats.rankdata(rows, axis=0) / (len(rows) + 1))
        print(name, f"share {len(rows) / len(values):.3f}")
        print(quantiles.round(2).tolist(), np.corrcoef(scores.T).round(2).tolist(), sep="\n")


def pulses_of(burst):
    """ln width, logit asymmetry, ln hardness and ln height of each clear peak, and its time."""
    curves, host = measure_groups(burst)[0]
    curve = next(iter(curves.values()))
    curve = curve.select((np.abs(curve.widths - 0.064) < 0.001) & curve.valid.all(axis=0))
    excess = curve.counts - host.background(curve.centres) * curve.widths
    smooth = ndimage.gaussian_filter1d(excess.sum(axis=0), 1.5)
    noise = np.sqrt(np.abs(smooth) + np.median(curve.counts.sum(axis=0))) / 2.3
    peaks, _ = signal.find_peaks(smooth, prominence=np.maximum(12 * noise, 0.25 * smooth))
    widths, _, left, right = signal.peak_widths(smooth, peaks)
    for peak, width, first, last in zip(peaks, widths, left, right, strict=True):
        counts = excess[:, round(first) : round(last) + 1].sum(axis=1)
        ratios = [
            width * 0.064,
            (last - peak) / (peak - first),
            counts[2] / counts[1],
            smooth[peak],
        ]
        yield *np.log(ratios), curve.centres[peak]


def print_likeness(archive, exclude):
    files = [*archive.glob("trigger/*/*/discsc_bfits*"), *archive.glob("ascii_data/*/*/cat64ms*")]
    bursts = {burst.trigger: burst for burst in map(read_burst, sorted(files))}
    pairs = {
        trigger: list(pairwise(np.array(list(pulses_of(burst)))))
        for trigger, burst in bursts.items()
        if trigger not in exclude
    }
    print("pairs of neighbouring pulses:", {t: len(found) for t, found in pairs.items() if found})
    changes = np.array([second - first for found in pairs.values() for first, second in found])
    names = ("ln width", "ln decay/rise", "ln hardness", "ln height")
    for name, column in zip(names, changes.T, strict=False):
        print(f"{name}: mean {column.mean():.2f}, rms {np.sqrt(np.mean(column**2)):.2f}")


def compare(real, n_bursts, path):
    synthetic = log_properties([synthetic_burst(0, i)[0].catalogue for i in range(n_bursts)])
    figure = Figure(figsize=(14, 3), layout="constrained")
    for axes, label, ours, theirs in zip(
        figure.subplots(1, 5), LABELS, synthetic.T, real.T, strict=True
    ):
        bins = np.linspace(*np.quantile(theirs, [0.001, 0.999]), 30)
        for values, name, style in ((theirs, "BATSE", "stepfilled"), (ours, "synthetic", "step")):
            weights = np.full(len(values), 1 / len(values))
            colour = "#bbbbbb" if name == "BATSE" else "#0072b2"
            axes.hist(
                10**values, 10**bins, weights=weights, histtype=style, color=colour, label=name
            )
        axes.set(xscale="log", xlabel=label)
        print(f"{label}: KS distance {stats.ks_2samp(ours, theirs).statistic:.3f}")
    figure.axes[0].set_ylabel("share of bursts")
    figure.axes[0].legend()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path)
    parser.add_argument("--exclude", type=int, nargs="*", default=[])
    parser.add_argument("--figure", type=Path, help="compare a synthetic catalogue with the tables")
    parser.add_argument("--bursts", type=int, default=2704)
    args = parser.parse_args()
    texts = {name: (args.archive / "tables" / name).read_text() for name in TABLE_FILES}
    table = catalogue_table(join_tables({n: parse_table(n, text) for n, text in texts.items()}))
    real = log_properties([dict(row) for row in table])
    print_classes(real)
    print_likeness(args.archive, args.exclude)
    if args.figure:
        compare(real, args.bursts, args.figure)


if __name__ == "__main__":
    main()
