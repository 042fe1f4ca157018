"""Whether p-values mean what they say: each half of a campaign against the other's background.

    python scripts/validate_significance.py CAMPAIGN RESULTS

RESULTS is that campaign's finished folder, which is copied so that nothing is searched again.
Exits with 1 if a count is over 3σ too high, or if a burst has a measured FAP under 1%.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

from grbsearch import Results
from grbsearch.campaign.loader import load_campaign
from grbsearch.campaign.run import run_stages

LEVELS = (0.5, 0.1, 0.03, 0.01, 1e-3)


def judged(campaign, folder, triggers, background):
    settings = {"out": str(folder), "triggers": triggers, "search.max_pulses": 0}
    settings["significance.background"] = background
    run_stages(load_campaign(campaign, settings), ("screen", "reduce"))
    return Results(folder).bursts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("campaign")
    parser.add_argument("results")
    options = parser.parse_args()
    triggers, sound = sorted(Results(options.results).bursts["trigger"].tolist()), True
    with tempfile.TemporaryDirectory() as scratch:
        own, other = (shutil.copytree(options.results, Path(scratch, name)) for name in "ab")
        for first in (0, 1):
            judged(options.campaign, own, triggers[first::2], "own")
            bursts = judged(options.campaign, other, triggers[1 - first :: 2], str(own))
            counts = [int((bursts["p_value"] < level).sum()) for level in LEVELS]
            pairs = list(zip(LEVELS, counts, strict=True))
            words = ", ".join(f"p < {p:g}: {n} ({p * len(bursts):.1f})" for p, n in pairs)
            lowest = np.nanmin(bursts["fap_measured"])
            print(f"{len(bursts)} bursts, found (expected): {words}; lowest FAP {lowest:.2g}")
            sound &= lowest >= 0.01
            sound &= all(stats.binom.sf(n - 1, len(bursts), p) > 1.35e-3 for p, n in pairs)
    return int(not sound)


if __name__ == "__main__":
    raise SystemExit(main())
