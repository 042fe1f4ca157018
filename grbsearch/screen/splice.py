"""A burst's light curves as one, with the finest bins that there are at each time."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from grbsearch.core.lightcurve import LightCurve

# Files whose counts in common differ by more than this hold different detectors.
_SAME_COUNTS = 0.03
_FINER = 0.7


def splice(curves: Iterable[LightCurve]) -> LightCurve | None:
    """The longest record, refined and extended by each other one that counts the same photons."""
    usable = [curve.select(np.asarray(curve.valid.any(axis=0))) for curve in curves]
    usable.sort(key=lambda curve: -curve.widths.sum())
    if not usable or not usable[0].n_bins:
        return None
    whole = usable[0]
    for other in usable[1:]:
        if other.n_bins and other.n_channels == whole.n_channels:
            whole = _join(whole, other)
    return whole


def _join(base: LightCurve, other: LightCurve) -> LightCurve:
    complete = other.valid.all(axis=0)
    covered = _shared(other, other.widths * complete, base) > 0.98 * base.widths
    common = covered & base.valid.all(axis=0)
    ours = base.counts[:, common].sum()
    theirs = _shared(other, other.counts.sum(axis=0), base)[common].sum()
    if not ours or abs(theirs / ours - 1) > _SAME_COUNTS:
        return base
    finer = _shared(other, np.ones(other.n_bins), base) * _FINER > 1
    kept = base.select(~(covered & finer))
    if not kept.n_bins:
        return other
    # A bin that straddles the seam is left out, which leaves a sliver of a gap.
    slack = 0.04 * np.minimum(other.widths, kept.widths.min())
    added = other.select(_shared(kept, kept.widths, other) < slack)
    order = np.argsort(np.r_[kept.start, added.start])
    fields = ["start", "stop", "counts", "valid"]
    fields += ["live"] if kept.live is not None and added.live is not None else []
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(kept, name), getattr(added, name)], axis=-1)[..., order]
        for name in fields
    }
    return replace(base, live=joined.pop("live", None), **joined)


def _shared(curve: LightCurve, values: np.ndarray, onto: LightCurve) -> np.ndarray:
    """The part of `values`, one for each bin of `curve`, that falls in each bin of `onto`."""
    times = np.maximum.accumulate(np.column_stack([curve.start, curve.stop]).ravel())
    running = np.r_[0, np.repeat(np.cumsum(values), 2)[:-1]]
    return np.interp(onto.stop, times, running) - np.interp(onto.start, times, running)
