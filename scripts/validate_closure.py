"""Closure test: draw lenses of a known Ω into synthetic catalogues, and recover it.

    python scripts/validate_closure.py [--repeats N] [--pipeline]

Without --pipeline, a smooth made-up efficiency stands in for the search, and every repeat measures
it afresh. With it, one catalogue and its calibration go through the real search, and the repeats
draw detections from the efficiency that was measured. Lenses are drawn with astropy's distances
and textbook formulae, apart from the code under test. Exits with 1 if a coverage is off.
"""

import argparse
import time
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from astropy import constants, units
from astropy.cosmology import FlatLambdaCDM
from grbsearch.reduce.measured_fap import measured_fap
from scipy.special import expit
from scipy.stats import binom

from grbsearch.calibrate.plan import plan_injections
from grbsearch.calibrate.records import InjectionOutcome
from grbsearch.calibrate.run import burst_facts, run_injection
from grbsearch.calibrate.settings import CalibrationSettings
from grbsearch.core.interval import Interval
from grbsearch.fit.settings import FitSettings
from grbsearch.reduce.efficiency import EfficiencyMap
from grbsearch.reduce.exposure import Sample
from grbsearch.reduce.limits import corrected_density, upper_limits
from grbsearch.reduce.population import reduce_population
from grbsearch.reduce.settings import PopulationSettings
from grbsearch.report.population import population_plots
from grbsearch.search.decision import Decision
from grbsearch.search.plans import search_burst
from grbsearch.search.recipe import Recipe
from grbsearch.simulate.catalogue import synthetic_burst

SETTINGS = PopulationSettings()
COPIES = 6  # of each burst in a repeat, which makes 450 as many as BATSE saw
MAX_OFFSET = 1.25  # a flux ratio of 10.6


class Lenses:
    """Point masses of one true mass, spread evenly through space in front of every burst."""

    def __init__(self, mass):
        cosmos = FlatLambdaCDM(SETTINGS.cosmology.hubble, SETTINGS.cosmology.matter)
        source = SETTINGS.source_redshift
        self.mass = mass
        self.redshifts = z = source * (np.arange(400) + 0.5) / 400
        to_lens, to_source = (cosmos.angular_diameter_distance(x) for x in (z, source))
        between = (to_source * (1 + source) - to_lens * (1 + z)) / (1 + source)
        ring = np.pi * 4 * constants.G / constants.c**2 * between / (to_lens * to_source)
        shells = cosmos.differential_comoving_volume(z) * units.sr * source / len(z)
        self.depths = (cosmos.critical_density0 * shells * ring).to_value(1)

    def draw(self, omega, n_bursts, rng):
        """The lensed bursts' rows, delays, flux ratios, redshifted masses and magnifications."""
        rows = np.flatnonzero(rng.random(n_bursts) < omega * self.depths.sum() * MAX_OFFSET**2)
        z = rng.choice(self.redshifts, len(rows), p=self.depths / self.depths.sum())
        y = MAX_OFFSET * np.sqrt(rng.random(len(rows)))
        root, masses = np.sqrt(y**2 + 4), self.mass * (1 + z)
        seconds = (4 * constants.GM_sun / constants.c**3).to_value("s") * masses
        delays = seconds * (y * root / 2 + np.log((root + y) / (root - y)))
        first = (y**2 + 2) / (2 * y * root) + 0.5
        return rows, delays, first / (first - 1), masses, first


def smooth_efficiency(separation, flux_ratio, significance):
    shape = expit(3 * np.log(separation)) * expit(4 * np.log(significance / 9))
    return 0.95 * shape * flux_ratio**-0.1


def mock_calibration(facts, rng, size=1000):
    """The planned injections, found or missed at random by `smooth_efficiency`."""
    outcomes, settings = [], CalibrationSettings(injections=size, false_alarms=0)
    for trial in plan_injections(range(len(facts)), settings, int(rng.integers(2**31))):
        host = facts[trial.host]
        shortest = max(host.min_delay, trial.min_separation * host.t50)
        if shortest < host.max_delay:
            delay = np.exp(rng.uniform(np.log(shortest), np.log(host.max_delay)))
            sigma = min(trial.significance, host.significance / (1 + trial.flux_ratio))
            found = rng.random() < smooth_efficiency(delay / host.t50, trial.flux_ratio, sigma)
            made = InjectionOutcome("echo", trial.index, trial.host, "", found=found, delay=delay)
            outcomes.append(
                replace(made, flux_ratio=trial.flux_ratio, t50=host.t50, significance=sigma)
            )
    return EfficiencyMap.of(outcomes)


def one_repeat(sample, lenses, omega, chance, efficiency, rng):
    """The events, the estimate over the truth, and whether the range and the limit hold Ω."""
    names, delays, ratios, masses, first = lenses.draw(omega, COPIES * len(sample.t50), rng)
    rows = names % len(sample.t50)
    # So many copies of a sample hold as many lenses as the sample would at this density.
    omega *= COPIES
    sigmas = sample.significance[rows] * (first - 1)
    seen = rng.random(len(rows)) < chance(delays / sample.t50[rows], ratios, sigmas)
    seen &= ((first - 1) * sample.cmax_cmin[rows] > 1) & (ratios <= efficiency.max_flux_ratio)
    seen &= (delays > sample.min_delay[rows]) & (delays < sample.max_delay[rows])
    events = dict(zip(names[seen].tolist(), masses[seen].tolist(), strict=True))
    candidates = {
        row: Decision("candidate", "", mass=Interval(m, m, m)) for row, m in events.items()
    }
    limits = upper_limits(candidates, sample, efficiency, SETTINGS, np.array([lenses.mass]))
    limit = limits["omega_limit"][0]
    found = Interval(0, 0, limit)
    if events:
        found = corrected_density(events, sample, efficiency, SETTINGS).omega
    return len(events), found.value / omega, found.lower <= omega <= found.upper, omega <= limit


def coverage(facts, repeats, rng, measured=None):
    """Print a row for each mass and Ω. True if no coverage is significantly off."""
    sample = Sample.of(facts, SETTINGS)
    print("mass     omega   events  estimate/truth  90% range covers  90% limit holds")

    def from_map(*echo):
        return measured.values()[measured.cell(*echo)]

    passed = True
    chance = from_map if measured else smooth_efficiency
    maps = [measured or mock_calibration(facts, rng) for _ in range(repeats)]
    for mass, omega in ((3e4, 0.03), (3e4, 0.1), (1e6, 0.01), (1e6, 0.03)):
        lenses = Lenses(mass)
        runs = [one_repeat(sample, lenses, omega, chance, each, rng) for each in maps]
        events, bias, covered, held = np.mean(runs, axis=0)
        print(f"{mass:<8.0e} {omega:<7} {events:6.1f}  {bias:14.2f}  {covered:16.1%}  {held:15.1%}")
        # Counts are discrete, so even an exact method covers a few percent more or less than 90%.
        least, most = binom.ppf([0.002, 0.998], repeats, [0.87, 0.93]) / repeats
        passed &= least <= covered <= most and held >= least
    return passed


def search(burst):
    fit = FitSettings(sampler="slice")
    return search_burst(burst, Recipe(fit=fit))[0].decision


def full_pipeline(args, rng):
    """Search and calibrate one lensed catalogue. Its efficiency map, and whether Ω was covered."""
    rows, delays, ratios, _, gains = Lenses(args.mass).draw(args.omega, args.bursts, rng)
    lenses = {
        row + 1: {"lens": (d, r), "gain": g}
        for row, d, r, g in zip(rows, delays, ratios, gains, strict=True)
    }

    def load(trigger):
        return synthetic_burst(args.seed, trigger - 1, **lenses.get(trigger, {}))[0]

    facts, decisions = [], {}
    for burst in map(load, range(1, args.bursts + 1)):
        if burst.curves:
            facts.append(burst_facts(burst))
            decisions[burst.trigger] = search(burst)
    found = {trigger for trigger, decision in decisions.items() if decision.verdict == "candidate"}
    print(f"{len(facts)} bursts, {len(lenses)} lensed: {len(found)} candidates, ", end="")
    print(f"unlensed: {sorted(found - set(lenses))} ({time.process_time():.0f} s)", flush=True)

    settings = CalibrationSettings(injections=args.injections, false_alarms=args.doubles)
    trials = plan_injections(decisions, settings, args.seed, exclude=found)
    outcomes = [run_injection(trial, load(trial.host), search) for trial in trials]
    population = reduce_population(facts, decisions, outcomes, SETTINGS)
    summary = population.summary
    print(f"{summary.injections_found} of {summary.injections} injections found")
    doubles = [o for o in outcomes if o.kind == "double" and o.verdict != "skipped"]
    for level, loud in zip(summary.false_alarms, measured_fap(doubles, args.ln_bf, 1), strict=True):
        print(f"scatter {level.scatter:g}: {level.louder} of {level.doubles} doubles are ", end="")
        print(f"candidates, {loud.louder} with ln BF over {args.ln_bf:g}")
    if args.out:
        save(population, args.out)
    if summary.density is None:
        raise SystemExit("no lens was found: raise --omega or --bursts")
    omega = summary.density.omega
    print(f"true omega {args.omega}; from {len(summary.density.events)} events, ", end="")
    print(f"{omega.value:.3f} ({omega.lower:.3f} to {omega.upper:.3f})")
    echoes = [o for o in outcomes if o.kind == "echo" and o.verdict != "skipped"]
    return EfficiencyMap.of(echoes), omega.lower <= args.omega <= omega.upper


def save(population, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in population.tables.items():
        table.write(folder / f"{name}.ecsv", overwrite=True)
    for plot in population_plots(asdict(population.summary), population.tables):
        plot.draw().savefig(folder / f"{plot.name}.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--bursts", type=int, default=450)
    parser.add_argument("--pipeline", action="store_true")
    parser.add_argument("--omega", type=float, default=0.1, help="of the pipeline's catalogue")
    parser.add_argument("--mass", type=float, default=1e6, help="of its lenses")
    parser.add_argument("--injections", type=int, default=300)
    parser.add_argument("--doubles", type=int, default=0)
    parser.add_argument("--ln-bf", type=float, default=12.9, help="count the doubles this loud")
    parser.add_argument("--out", type=Path, help="save the pipeline's tables and figures here")
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    measured, covered = full_pipeline(args, rng) if args.pipeline else (None, True)
    bursts = (synthetic_burst(args.seed, index)[0] for index in range(args.bursts))
    facts = [burst_facts(burst) for burst in bursts if burst.curves]
    passed = coverage(facts, args.repeats, rng, measured)
    print(f"{time.process_time():.0f} s of CPU")
    raise SystemExit(0 if passed and covered else 1)


if __name__ == "__main__":
    main()
