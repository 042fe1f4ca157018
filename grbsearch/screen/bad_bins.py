"""Bad bins that no flag marks, and stand-ins for a channel's missing counts."""

from dataclasses import replace

import numpy as np

from grbsearch.core.lightcurve import Bools, Floats, LightCurve
from grbsearch.screen.arrays import quantile

_BAD_SIGMA = 7.0


def fill_bad_channels(curve: LightCurve, floor: Floats, typical: Bools) -> LightCurve:
    """Give a channel's bad bins its share of the counts above `floor` in the `typical` bins."""
    if curve.valid.all():
        return curve
    net = curve.counts - floor
    shares = np.maximum(net[:, typical].sum(axis=1, keepdims=True), 0)
    others = np.maximum((shares * curve.valid).sum(axis=0), 0.3 * shares.sum() + 1e-9)
    implied = np.maximum(floor + shares * (net * curve.valid).sum(axis=0) / others, 0)
    return replace(curve, counts=np.where(curve.valid, curve.counts, implied.round().astype(int)))


def find_dropouts(curve: LightCurve) -> Bools:
    """Where a channel has under half its usual counts, as when telemetry is lost."""
    rates = curve.counts / curve.widths
    usual = [quantile(row[valid], 0.2) for row, valid in zip(rates, curve.valid, strict=True)]
    # In a short record that a burst fills, only the first bins show the background.
    early = rates[:, :2]
    filled = (early > 0).all(axis=1) & (2 * early.max(axis=1) < usual)
    expected = np.outer(np.where(filled, early.mean(axis=1), usual), curve.widths)
    short = expected - curve.counts
    lost = curve.valid & (short > 0.5 * expected) & (short > _BAD_SIGMA * np.sqrt(expected))
    return lost | (curve.valid & ~curve.counts.any(axis=0) & (expected.sum(axis=0) > 25))


def find_spikes(curve: LightCurve, background: Floats) -> Bools:
    """Lone bins that are high in one channel only, as a particle leaves and a burst does not."""
    if curve.n_channels < 3:
        return np.zeros(curve.n_bins, dtype=bool)
    sigma = 2 * (np.sqrt(curve.counts + 0.375) - np.sqrt(background + 0.375))
    highest = sigma.max(axis=0)
    beside = np.maximum(np.r_[highest[1:], 0], np.r_[0, highest[:-1]])
    return (highest > _BAD_SIGMA) & ((sigma > 2.5).sum(axis=0) == 1) & (beside < 3.5)
