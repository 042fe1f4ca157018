"""Closure test: put lenses of a known Ω into synthetic catalogues, and recover it.

    python scripts/validate_closure.py FOLDER [--repeats N]
    python scripts/validate_closure.py FOLDER --pipeline

Pools of unlensed bursts, true lenses and injections are searched once, and kept in FOLDER. Each
repeat draws a catalogue and its injections from them, and measures that catalogue's background.
With --pipeline, one catalogue goes through `grbsearch calibrate` instead. Exits with 1 on a miss.
"""

import argparse
import pickle
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from closure_world import REDSHIFT, Lenses, draw_burst
from scipy.stats import binom

from grbsearch import run_campaign
from grbsearch.calibrate.plan import plan_injections
from grbsearch.calibrate.run import missed, run_injection
from grbsearch.calibrate.settings import CalibrationSettings
from grbsearch.core.lens import redshifted_mass
from grbsearch.reduce.limits import Limits, Sample
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.reduce.significance import measure_background
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.displaced import offset_size, slide
from grbsearch.search.measure import measure
from grbsearch.search.settings import SignificanceSettings

MASSES, OMEGAS = (2e4, 3e5), (0.01, 0.03)
OFFSETS = range(4)
SCREEN = ScreenSettings()


def has_weight(injection):
    stretches = redshifted_mass(injection.delay, injection.flux_ratio) / MASSES
    return ((stretches >= 1) & (stretches <= 1.05 * (1 + REDSHIFT))).any()


def search_pools(args):
    rng = np.random.default_rng(args.seed)

    def searched(burst):
        slides = [(one.statistic, one.ln_mass) for one in slide(burst, OFFSETS, SCREEN)]
        return measure(burst, SCREEN, tested=False), slides

    hosts = [draw_burst(trigger, rng) for trigger in range(args.pool)]
    unlensed = [searched(burst) for burst in hosts]
    found = {trigger: one for trigger, (one, _) in enumerate(unlensed)}
    plan = plan_injections(found, CalibrationSettings(injections=args.injections), args.seed)
    outcomes = [
        run_injection(hosts[one.host], one, SCREEN) if has_weight(one) else missed(one, "not run")
        for one in plan
    ]
    lensed = {
        lenses.mass: [searched(draw_burst(0, rng, lenses)) for _ in range(args.lenses)]
        for lenses in map(Lenses, MASSES)
    }
    return unlensed, lensed, outcomes


def limits_of(bursts, outcomes, candidate_p, skipped=0):
    """As a campaign of these bursts would set them, with the first `skipped` in no background."""
    found, slides = [one for one, _ in bursts], np.array([row for _, row in bursts])
    exact, sizes = np.array([m.statistic for m in found]), np.array([*map(offset_size, OFFSETS)])
    triggers = tuple(range(len(found)))
    kept = triggers[skipped:], exact[skipped:], slides[skipped:, :, 0], slides[skipped:, :, 1]
    curve = measure_background(*kept, sizes, candidate_p)
    p_values = curve.p_value(exact)
    sample = Sample(
        triggers,
        np.nan_to_num([m.screen.delay_range for m in found], nan=1.0),
        np.zeros(len(found)),
        p_values,
        np.array([m.echo.ln_mass if m.echo else np.nan for m in found]),
        {t: found[t].echo.mass for t in triggers if p_values[t] < candidate_p},
    )
    settings = PopulationSettings(source_redshift=REDSHIFT)
    return Limits(sample, outcomes, curve, candidate_p, CalibrationSettings().flux_ratios, settings)


def score(row, omega):
    """The events, the median over the truth, and whether the range and each limit hold it."""
    covered = row["omega_lower"] <= omega <= row["omega_upper"]
    limits = np.array([row["omega_limit_full"], row["omega_limit"]])
    held = np.where(np.isnan(limits), np.nan, limits >= omega)
    return row["events"], row["omega_median"] / omega, covered, *held


def coverage(args, unlensed, lensed, outcomes):
    rng, passed = np.random.default_rng(args.seed), True

    def drawn(pool, size):
        return [pool[index] for index in rng.integers(len(pool), size=size)]

    # All bursts are at one redshift, so a host matters only through its weight.
    scale = len(unlensed) / args.bursts
    outcomes = [replace(one, host=0, density=one.density * scale) for one in outcomes]
    print("mass   omega  lensed  events  median/truth  range covers  full holds  cautious holds")
    for lenses in map(Lenses, MASSES):
        for omega in OMEGAS:
            rows, share = [], omega * lenses.share_per_omega
            for count in rng.binomial(args.bursts, share, args.repeats):
                bursts = drawn(lensed[lenses.mass], count) + drawn(unlensed, args.bursts - count)
                injected, skipped = drawn(outcomes, len(outcomes)), count * args.clean_background
                limits = limits_of(bursts, injected, args.candidate_p, skipped)
                rows.append(score(limits.table(np.array([lenses.mass]))[0], omega))
            events, bias, covered, full, cautious = (
                np.ma.masked_invalid(rows).mean(0).filled(np.nan)
            )
            print(
                f"{lenses.mass:<6.0e} {omega:<6} {share * args.bursts:6.1f} {events:7.1f} "
                f"{bias:13.2f} {covered:13.1%} {full:11.1%} {cautious:15.1%}"
                f"  (no cautious limit in {np.isnan(rows)[:, -1].sum()})",
                flush=True,
            )
            least = binom.ppf(0.05, args.repeats, 0.9) / args.repeats
            passed &= 0.85 <= covered <= 0.95 and full >= least and not cautious < least
    return passed


def pipeline(args):
    rng, lenses, files = np.random.default_rng(args.seed), Lenses(MASSES[1]), {}
    lensed = rng.random(args.bursts) < args.omega * lenses.share_per_omega
    for trigger, has_lens in enumerate(lensed, start=1):
        curve = draw_burst(trigger, rng, lenses if has_lens else None).curves["user"]
        files[trigger] = f"{trigger}.csv"
        np.savetxt(
            args.folder / files[trigger],
            np.column_stack([curve.start, curve.stop, *curve.counts]),
            ["%.3f"] * 2 + ["%d"] * 4,
            ",",
            header="start,stop,ch1,ch2,ch3,ch4",
            comments="",
        )
    (path := args.folder / "closure.yaml").write_text(yaml.safe_dump({"files": files}))
    stated = {
        "out": args.folder / "results",
        "fair_sample": True,
        "cluster.cpus": 1,
        "fit.sampler": "slice",
        "search.max_pulses": 0,
        "report.max_bursts": 0,
        "significance.offsets": 8,
        "calibration.offsets": 8,
        "calibration.injections": args.injections,
        "population.source_redshift": REDSHIFT,
    }
    results = run_campaign(path, stated, calibrate=True)
    table = results.population["limits"]
    row = table[np.abs(np.log(np.array(table["mass"]) / lenses.mass)).argmin()]
    p_lens = np.array(results.bursts["p_lens"])[np.argsort(results.bursts["trigger"])]
    print(f"{lensed.sum()} of {args.bursts} bursts are lensed, at omega = {args.omega}")
    print(f"p_lens sums to {p_lens[lensed].sum():.1f} over them, {p_lens[~lensed].sum():.1f} else")
    print({name: f"{row[name]:.3g}" for name in row.colnames if "fraction" not in name})
    _, _, covered, full, cautious = score(row, args.omega)
    return covered and full != 0 and cautious != 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--bursts", type=int, default=300, help="in each catalogue")
    parser.add_argument("--pool", type=int, default=2000, help="unlensed bursts")
    parser.add_argument("--lenses", type=int, default=500, help="true ones, at each mass")
    parser.add_argument("--injections", type=int, default=12000)
    parser.add_argument("--candidate-p", type=float, default=SignificanceSettings().candidate_p)
    parser.add_argument("--clean-background", action="store_true", help="of unlensed bursts only")
    parser.add_argument("--pipeline", action="store_true")
    parser.add_argument("--omega", type=float, default=0.05, help="of the pipeline's catalogue")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    if args.pipeline:
        raise SystemExit(0 if pipeline(args) else 1)
    saved = args.folder / f"pools-{args.seed}-{args.pool}-{args.lenses}-{args.injections}.pickle"
    if not saved.exists():
        saved.write_bytes(pickle.dumps(search_pools(args)))
    passed = coverage(args, *pickle.loads(saved.read_bytes()))
    print(f"{time.process_time():.0f} s of CPU")
    raise SystemExit(0 if passed else 1)


if __name__ == "__main__":
    main()
