"""Whether one burst's photons give the same result however they are binned.

    python scripts/validate_binning.py PHOTON_LIST

The triggered detectors' photons are binned at 2 to 8 ms with random phases, and at 5 ms with 0.5%
dropped. Exits with 1 unless there is one verdict, p_value within a factor of 3 and shape_p within
10.
"""

import argparse

import numpy as np

from grbsearch.campaign.single import search_burst
from grbsearch.core.lightcurve import Burst
from grbsearch.core.photons import bin_photons, recorded_spans
from grbsearch.instruments.files import read_burst
from grbsearch.search.recipe import Recipe
from grbsearch.search.settings import SearchSettings


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("photon_list")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    photons, rng = read_burst(options.photon_list).photons, np.random.default_rng(options.seed)
    spans, recipe = (
        recorded_spans(photons, photons.triggered),
        Recipe(search=SearchSettings(max_pulses=0)),
    )
    cases = [(ms / 1000, rng.random(), 0.0) for ms in range(2, 9) for _ in range(2)] + [
        (0.005, 0.0, 0.005)
    ] * 6
    decisions = []
    for width, phase, dropped in cases:
        keep = np.isin(photons.detectors, photons.triggered) & (
            rng.random(len(photons.times)) >= dropped
        )
        shifted = [(first + phase * width, last) for first, last in spans]
        curve = bin_photons(
            photons.times[keep], photons.channels[keep], photons.n_channels, shifted, width
        )
        decisions.append(
            d := search_burst(
                Burst(0, {"tte": curve}, instrument="batse"), recipe
            ).findings.decision
        )
        print(
            f"{width * 1000:.0f} ms, phase {phase:.2f}, {dropped:.1%} dropped: "
            f"{d.verdict}, statistic {d.statistic:.2f}, "
            f"p {d.p_value:.2g}, shape p {d.shape_p:.2g}, hardness p {d.hardness_p:.2g}, "
            f"delay {d.delay.value:.4f} s, r {d.flux_ratio.value:.2f}"
        )
    spreads = [
        np.ptp(np.log([getattr(d, name) for d in decisions])) for name in ("p_value", "shape_p")
    ]
    print("p_value within a factor of {:.1f}, shape_p within {:.1f}".format(*np.exp(spreads)))
    return int(
        not (len({d.verdict for d in decisions}) == 1 and (np.exp(spreads) <= (3, 10)).all())
    )


if __name__ == "__main__":
    raise SystemExit(main())
