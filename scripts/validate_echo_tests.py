"""Check that the hardness and shape p-values are uniform on true echoes.

    python scripts/validate_echo_tests.py [--trials N]

Every delay is a random fraction of a bin off a whole number. Exits with 1 if a test rejects true
echoes clearly more often than its p-value says.
"""

import argparse

import numpy as np
from grbsearch.search.echo_tests import measure_echo
from scipy import stats

from grbsearch.core.lightcurve import LightCurve
from grbsearch.screen.background import estimate_background
from grbsearch.simulate.pulses import Emission, Pulse

WIDTH = 0.064
SPECTRUM = np.array([0.25, 0.3, 0.35, 0.1])
# Peak and background counts a bin in all channels, pulses, their width, and the delay.
CASES = {
    "faint": (400, 600, 1, 1.0, 12.0),
    "bright": (4000, 600, 1, 1.0, 12.0),
    "low counts": (25, 1, 1, 1.0, 12.0),
    "overlapping": (2000, 600, 1, 1.0, 2.0),
    "many peaks": (2000, 600, 8, 0.4, 12.0),
    "many peaks, overlapping": (2000, 600, 8, 0.4, 3.5),
    "unresolved peaks": (4000, 600, 4, 0.1, 12.0),
}


def true_echo(case, rng):
    peak, background, count, width, delay = case
    pulses = [
        Pulse(time, width, tuple(height * peak / WIDTH * SPECTRUM), lag=0.4)
        for time, height in zip(
            rng.uniform(0, 0.6 * count, count), rng.uniform(0.4, 1, count), strict=True
        )
    ]
    delay, ratio = delay + rng.uniform(0, WIDTH), rng.uniform(1.2, 3)
    edges = WIDTH * np.arange(-300, 700)
    counts = rng.poisson(Emission.of(pulses).lensed(delay, ratio).counts(edges) + background / 4)
    return LightCurve(edges[:-1], edges[1:], counts, np.ones(counts.shape, bool)), delay, ratio


def measure(case, rng):
    curve, delay, ratio = true_echo(case, rng)
    guess = delay + rng.uniform(-WIDTH, WIDTH) / 2, rng.uniform(0.85, 1.15) / ratio
    tests = measure_echo(estimate_background(curve), *guess, case[3] / 4, (0.1, 45))
    return (
        tests.hardness_p,
        tests.shape_p,
        (tests.delay - delay) / tests.delay_err,
        (tests.echo_amplitude - 1 / ratio) / tests.echo_amplitude_err,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    failed = False
    print("| case | hardness p < 0.01, 0.05, 0.5 | shape p < 0.01, 0.05, 0.5 | 90% cover Δt, r |")
    print("|---|---|---|---|")
    for number, (name, case) in enumerate(CASES.items()):
        rng = np.random.default_rng([options.seed, number])
        *p_values, delays, amplitudes = np.array(
            [measure(case, rng) for _ in range(options.trials)]
        ).T
        cells = []
        for p in (values[np.isfinite(values)] for values in p_values):
            cells.append(", ".join(f"{np.mean(p < level):.1%}" for level in (0.01, 0.05, 0.5)))
            failed |= stats.binom.sf((p < 0.05).sum() - 1, len(p), 0.05) < 1e-3
        cells.append(
            ", ".join(f"{np.mean(abs(pull) < 1.645):.0%}" for pull in (delays, amplitudes))
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
