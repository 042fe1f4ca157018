"""Are the bursts with a given p_lens lensed that often?

    python scripts/validate_p_lens.py RESULTS [--echoes RESULTS TRUTH.csv]

RESULTS is a calibrated campaign of real bursts, all taken to be unlensed. Each repeat resamples
them, and replaces a share with echoes. Those are the half of its injections that p_lens is not
given, or the bursts of another campaign, whose `trigger` and `delay` are in a table.
"""

import argparse
from dataclasses import fields
from itertools import pairwise
from pathlib import Path

import numpy as np
from astropy.table import Table, join
from validate_echoes import has_right_delay

from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.reduce.exposure import area_density
from grbsearch.reduce.limits import Limits, Sample
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.results.background import from_json
from grbsearch.results.reader import Results

SETTINGS = PopulationSettings(source_redshift=2)
EDGES = (0, 0.1, 0.35, 0.65, 0.8, 0.97, 1.001)


def rows_of(bursts, right):
    """The statistic, ln mass, and whether each is lensed at the delay found."""
    statistic, mass = (np.ma.filled(bursts[name], np.nan) for name in ("statistic", "mass"))
    rows = np.column_stack([statistic, np.log(mass), np.broadcast_to(right, len(bursts))])
    return rows[np.isfinite(statistic)]


def other_echoes(folder, truth):
    truth = Table.read(truth)["trigger", "delay"]
    both = join(Results(folder).bursts, truth, "trigger", table_names=["found", "true"])
    found = np.ma.filled(both["delay_found"], np.nan).data
    rows = rows_of(both, has_right_delay(found, both["delay_true"].data))
    return rows, np.ones(len(rows))


def held_out(trials):
    rows = np.column_stack([trials[name] for name in ("statistic", "found_ln_mass", "right_delay")])
    return rows, np.array(area_density(trials["flux_ratio"], 1.0) / trials["density"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--echoes", nargs=2, metavar=("RESULTS", "TRUTH"))
    parser.add_argument("--share", type=float, default=0.03, help="of the bursts that are lensed")
    parser.add_argument("--repeats", type=int, default=300)
    args = parser.parse_args()
    results, rng = Results(args.results), np.random.default_rng(0)
    curve = from_json((args.results / "background.json").read_bytes(), str(args.results))
    unlensed, trials = rows_of(results.bursts, False), results.population["calibration_trials"]
    echoes, weights = other_echoes(*args.echoes) if args.echoes else held_out(trials[1::2])
    size, names = len(unlensed), [field.name for field in fields(InjectionOutcome)]
    outcomes = [
        InjectionOutcome(**{name: row[name] for name in names} | {"host": 0})
        for row in (trials if args.echoes else trials[::2])
    ]
    found = []
    for count in rng.binomial(size, args.share, args.repeats):
        lensed = rng.choice(echoes, count, p=weights / weights.sum())
        statistic, ln_mass, right = np.r_[lensed, rng.choice(unlensed, size - count)].T
        p_values, triggers = curve.p_value(statistic), tuple(range(size))
        sample = Sample(triggers, np.ones((size, 2)), np.zeros(size), p_values, ln_mass, {})
        p_lens = Limits(sample, outcomes, curve, 1e-4, (1.01, 12), SETTINGS).p_lens()
        found.append([list(p_lens.values()), right])
    p_lens, right = np.concatenate(found, axis=1)
    print(f"With no echo put in, p_lens sums to {np.nansum(results.bursts['p_lens']):.2f}.")
    print("p_lens        in a catalogue  mean p_lens  lensed")
    for low, high in pairwise(EDGES):
        if (inside := (p_lens >= low) & (p_lens < high)).any():
            print(
                f"{low:.2f} to {high:.2f} {inside.sum() / args.repeats:15.2f} "
                f"{p_lens[inside].mean():12.3f} {right[inside].mean():7.3f}"
            )


if __name__ == "__main__":
    main()
