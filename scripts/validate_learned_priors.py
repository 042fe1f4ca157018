"""Recover a known population of pulses from a synthetic catalogue, through the command line.

    python scripts/validate_learned_priors.py --bursts 120 --folder /tmp/learned

Exits with 1 if a learned value is more than 3.5 of its stated errors from the truth.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml

# ln peak rate in counts/s, ln full width at half maximum in seconds, and ln ξ.
TRUTH = {
    "mean": np.array([8.3, 0.2, -0.3]),
    "between": np.array([0.6, 0.5, 0.6]),
    "within": np.array([0.5, 0.3, 0.4]),
}
BACKGROUND, WIDTH = 2000.0, 0.064


def write_burst(path, rng):
    pulses = rng.normal(
        rng.normal(TRUTH["mean"], TRUTH["between"]), TRUTH["within"], (rng.integers(1, 4), 3)
    )
    edges = np.arange(-40, 120, WIDTH)
    times = edges[:-1, None] + WIDTH * (np.arange(8) + 0.5) / 8
    rate, peak = np.full(times.shape, BACKGROUND), 0.0
    for height, width, xi in np.exp(pulses):
        half = np.log(2) / (2 * xi)
        tau = width / (2 * np.sqrt(half * (half + 2)))
        age = np.maximum(times - peak + tau, 1e-9)
        rate += height * np.exp(-xi * (age / tau + tau / age - 2))
        peak += width * rng.uniform(1.5, 5)
    rows = np.column_stack([edges[:-1], edges[1:], rng.poisson(rate.mean(axis=1) * WIDTH)])
    np.savetxt(path, rows, "%.3f,%.3f,%d", header="start,stop,counts", comments="")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bursts", type=int, default=120)
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--cpus", type=int)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    folder = options.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    files = {number: f"burst{number}.csv" for number in range(1, options.bursts + 1)}
    for number, name in files.items():
        write_burst(folder / name, np.random.default_rng([options.seed, number]))
    campaign = {
        "files": files,
        "out": str(folder / "results"),
        "search": {"max_pulses": 0},
        "fit": {"sampler": "slice"},
        "followup": {"sample": {"bursts": options.bursts}},
        "report": {"max_bursts": 0},
        "cluster": {"cpus": options.cpus},
    }
    (folder / "campaign.yaml").write_text(yaml.safe_dump(campaign))
    command, file = [sys.executable, "-m", "grbsearch"], folder / "priors.yaml"
    subprocess.run([*command, "run", folder / "campaign.yaml"], check=True)
    subprocess.run(
        [*command, "learn-priors", campaign["out"], "--out", file, "--force"], check=True
    )

    priors, worst = yaml.safe_load(file.read_text(encoding="utf-8")), 0.0
    for part, truth in TRUTH.items():
        found = np.array(priors["population"][part])
        found = found if part == "mean" else np.sqrt(np.diag(found))
        for row in zip(priors["features"], truth, found, priors["errors"][part], strict=True):
            print("{:8}{:14} true {:5.2f}, learned {:5.2f} +- {:.2f}".format(part, *row))
            worst = max(worst, abs(row[2] - row[1]) / row[3])
    print(f"The largest miss is {worst:.1f} errors.")
    sys.exit(int(worst > 3.5))


if __name__ == "__main__":
    main()
