"""How often exact echoes put into real BATSE bursts outrank the bursts as they are.

    python scripts/validate_injections.py --archive FOLDER [--clear N] [--overlapping N] [--faint N]

FOLDER holds BATSE files. The hosts take turns, with flux ratios uniform from 1.1 to 5 and delays
log-uniform; a draw outside its group is dropped, and faint echoes come from dimmed hosts. An echo
is found if its delay is right and it outranks every burst but those of --except.
Exits with 1 if under 90% of the clear echoes are found.
"""

import argparse
import time
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.interval import Interval
from grbsearch.instruments.files import read_burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.measure import measure
from grbsearch.simulate.host import measure_groups
from grbsearch.simulate.inject import inject_echo

# The delay over T50, and the echo's significance.
GROUPS = {
    "clear": ((1, np.inf), (10, np.inf)),
    "overlapping": ((0.3, 1), (10, np.inf)),
    "faint": ((1, np.inf), (5, 10)),
}
RECORDED = 0.8


def whole_burst(file):
    """These records have no flare, so all that they hold gets an echo."""
    burst = read_burst(file)
    (curve,) = burst.curves.values()
    return replace(burst, catalogue={"t90_start": curve.start[0], "t90": np.ptp(curve.stop)})


def draw(burst, host, group, rng):
    """An injection, or None if the one drawn is not of this group."""
    (near, far), (faintest, brightest) = GROUPS[group]
    end = max(curve.stop[-1] for curve in burst.curves.values())
    ratio = rng.uniform(1.1, 5)
    delay = np.exp(rng.uniform(np.log(near * host.t50), np.log(min(far * host.t50, end))))
    sigma = host.significance / (1 + ratio)
    if sigma < faintest:
        return None
    brightness = rng.uniform(faintest, brightest) / sigma if sigma > brightest else 1.0
    try:
        lensed, facts = inject_echo(burst, delay, ratio, rng, brightness=brightness)
    except DataError:
        return None
    in_range = near < facts.delay / facts.t50 < far and facts.significance > faintest
    return (lensed, facts) if in_range and facts.recorded >= RECORDED else None


def run_group(hosts, group, count, bar, seed):
    rng = np.random.default_rng([seed, list(GROUPS).index(group)])
    drawn = (draw(burst, host, group, rng) for burst, host in islice(cycle(hosts), 20 * count))
    rows = []
    for lensed, facts in islice(filter(None, drawn), count):
        measured = measure(lensed, ScreenSettings(), tested=False)
        delay, ratio = (
            getattr(measured.echo, name, Interval()) for name in ("delay", "flux_ratio")
        )
        right = abs(delay.value - facts.delay) <= max(0.01, 0.05 * facts.delay)
        found = measured.statistic > bar and right
        covered = (
            delay.lower < facts.delay < delay.upper,
            ratio.lower < facts.flux_ratio < ratio.upper,
        )
        rows.append((found, facts.delay / facts.t50, *covered))
        if not found and group == "clear":
            print(
                f"  {len(rows)}: missed in {lensed.trigger}: "
                f"{facts.delay:.2f} s = {rows[-1][1]:.1f} T50, "
                f"r = {facts.flux_ratio:.1f}, {facts.significance:.0f}σ: "
                f"{measured.statistic:.1f} at {delay.value:.2f} s",
                flush=True,
            )
    found, spans, delays, ratios = np.array(rows).T
    found = found > 0
    print(f"{group}: {found.sum()} of {len(found)} found")
    for low, high in ((1, 2), (2, 5), (5, np.inf)) if group == "clear" else ():
        chosen = (spans >= low) & (spans < high)
        print(f"  delay {low} to {high} T50: {found[chosen].sum()} of {chosen.sum()}")
    if found.any():
        print(
            f"  90% ranges hold the delay in {delays[found].mean():.0%} "
            f"and the flux ratio in {ratios[found].mean():.0%}",
            flush=True,
        )
    return found.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--archive", type=Path, required=True)
    for group, count in (("clear", 200), ("overlapping", 30), ("faint", 30)):
        parser.add_argument(f"--{group}", type=int, default=count, metavar="N")
    parser.add_argument(
        "--except", dest="suspects", type=int, nargs="*", default=[], metavar="TRIGGER"
    )
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    files = [*options.archive.rglob("*_bfits_*"), *options.archive.rglob("cat64ms.*")]
    if not files:
        parser.error(f"{options.archive} holds no BATSE light curves")
    started, rates = time.process_time(), {}
    hosts = [(b, measure_groups(b)[0][1]) for b in map(whole_burst, sorted(files))]
    own = [
        (measure(burst, ScreenSettings(), tested=False).statistic, burst.trigger)
        for burst, _ in hosts
    ]
    print("as they are:", ", ".join(f"{t}: {x:.1f}" for x, t in sorted(own, reverse=True)))
    bar = max(x for x, trigger in own if trigger not in options.suspects)
    for group in GROUPS:
        if count := getattr(options, group):
            rates[group] = run_group(hosts, group, count, bar, options.seed)
    print(f"{time.process_time() - started:.0f} s of CPU")
    return int(rates.get("clear", 1) < 0.9)


if __name__ == "__main__":
    raise SystemExit(main())
