"""How many known echoes in real bursts a search finds, and whether its ranges hold them.

    python scripts/validate_echoes.py UNLENSED ECHOES TRUTH.csv

UNLENSED and ECHOES are results folders. The table gives each echo's `trigger`, `host`, `delay`,
`flux_ratio` and `t50`, and a host is an unlensed burst's file name up to its first dot.
"""

import argparse
from itertools import pairwise

import numpy as np
from astropy.table import Table, join

from grbsearch import Results

RIVALS = 5
"""An echo counts for the share of this many loudest unlensed bursts that it outranks."""


def has_right_delay(found, true):
    return np.abs(found - true) <= np.maximum(0.13, 0.05 * true)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("unlensed", "echoes", "truth"):
        parser.add_argument(name)
    options = parser.parse_args()
    unlensed, truth = Results(options.unlensed).bursts, Table.read(options.truth)
    table = join(Results(options.echoes).bursts, truth, "trigger", table_names=["found", "true"])
    echo = {name: np.array(table[name]) for name in table.colnames}
    right = has_right_delay(echo["delay_found"], echo["delay_true"])
    credit = right * np.mean([echo["statistic"] > s for s in unlensed["statistic"][:RIVALS]], 0)
    fitted = np.isin(echo["host"], sorted(name.split(".")[0] for name in unlensed["name"])[::2])
    groups = {"all": fitted | ~fitted, "hosts that set the constants": fitted, "others": ~fitted}
    for label, rows in groups.items():
        shares = {
            "found": credit[rows],
            "candidate": (right & (echo["verdict"] == "candidate"))[rows],
            "rejected": echo["verdict"][rows] == "rejected",
        }
        for name in ("delay", "flux_ratio"):
            true = echo[f"{name}_true"]
            held = (echo[f"{name}_lower"] <= true) & (true <= echo[f"{name}_upper"])
            shares[f"{name} in range"] = held[rows & (credit > 0)]
        print(f"{label}: " + ", ".join(f"{key} {one.mean():.1%}" for key, one in shares.items()))
    spacing = echo["delay_true"] / echo["t50"]
    for low, high in pairwise((0, 0.3, 1, 2, 5, np.inf)):
        print(
            f"{low} to {high} T50: found {credit[(spacing >= low) & (spacing < high)].mean():.1%}"
        )
    print(f"candidates at a wrong delay: {(echo['verdict'][~right] == 'candidate').sum()}")


if __name__ == "__main__":
    main()
