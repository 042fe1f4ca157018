"""The values passed between all stages: binned counts, photon lists and bursts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from grbsearch.core.errors import DataError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

SUMMED = 0
"""The channel number that stands for the sum of all channels. Real channels count from 1."""

# Bins closer than this fraction of a width touch; archives round their edges to float32.
_TOUCHING = 0.05


@dataclass(frozen=True, eq=False)
class LightCurve:
    """Poisson counts in time-ordered bins, which may differ in width and have gaps between them.

    `start` and `stop` are seconds from the trigger, shape (bins,). `counts` and `valid` have
    shape (channels, bins); counts mean nothing where `valid` is false.
    """

    start: Floats
    stop: Floats
    counts: Ints
    valid: Bools
    energy_edges: tuple[float, ...] | None = None
    """The channels' edges in keV, one more than there are channels. None if unknown."""
    live: Floats | None = None
    """The fraction of each bin for which the detectors could count. None if unknown."""

    def __post_init__(self) -> None:
        if self.counts.ndim != 2 or self.counts.shape != self.valid.shape:
            raise DataError("counts and valid must both have the shape (channels, bins)")
        if not self.start.shape == self.stop.shape == self.counts.shape[1:]:
            raise DataError("start and stop must have one value for each bin")
        if not np.issubdtype(self.counts.dtype, np.integer):
            raise DataError("counts must be whole numbers")
        if (self.counts[self.valid] < 0).any():
            raise DataError("counts must not be negative")
        if not (np.isfinite(self.widths) & (self.widths > 0)).all():
            raise DataError("every bin must stop after it starts")
        if (self.start[1:] < self.stop[:-1] - _TOUCHING * self.widths[:-1]).any():
            raise DataError("bins must be in time order and must not overlap")
        if self.energy_edges is not None and len(self.energy_edges) != self.n_channels + 1:
            raise DataError("energy_edges must have one value more than there are channels")
        if self.live is not None and self.live.shape != self.start.shape:
            raise DataError("live must have one value for each bin")

    @property
    def n_channels(self) -> int:
        return self.counts.shape[0]

    @property
    def n_bins(self) -> int:
        return self.counts.shape[1]

    @property
    def centres(self) -> Floats:
        return (self.start + self.stop) / 2

    @property
    def widths(self) -> Floats:
        return self.stop - self.start

    def select(self, keep: Bools | slice) -> "LightCurve":
        """The bins that `keep` picks."""
        counts, valid = self.counts[:, keep], self.valid[:, keep]
        live = None if self.live is None else self.live[keep]
        return LightCurve(self.start[keep], self.stop[keep], counts, valid, self.energy_edges, live)

    def window(self, first: float, last: float) -> "LightCurve":
        """The bins whose centres lie in [first, last]."""
        return self.select((self.centres >= first) & (self.centres <= last))

    def channel(self, number: int) -> "LightCurve":
        """One channel, counted from 1, or for `SUMMED` the sum where every channel is valid."""
        edges = self.energy_edges
        if number == SUMMED:
            valid = np.atleast_2d(self.valid.all(axis=0))
            counts = self.counts.sum(axis=0, keepdims=True) * valid
            edges = edges and (edges[0], edges[-1])
            return replace(self, counts=counts, valid=valid, energy_edges=edges)
        if not 1 <= number <= self.n_channels:
            raise DataError(f"there is no channel {number}: the data have 1 to {self.n_channels}")
        row = slice(number - 1, number)
        edges = edges and edges[number - 1 : number + 1]
        return replace(self, counts=self.counts[row], valid=self.valid[row], energy_edges=edges)

    def rebin(self, width: float) -> "LightCurve":
        """Join whole neighbouring bins into bins of about `width`, never across a gap.

        No bin is split, so the counts stay Poisson. A run's last bin may be narrower.
        """
        if self.n_bins == 0:
            return self
        widths = self.widths
        slack = _TOUCHING * widths[1:]
        breaks = (self.start[1:] - self.stop[:-1] > slack) | (np.abs(np.diff(widths)) > slack)
        run_starts = np.flatnonzero(np.r_[True, breaks])
        run_stops = np.r_[run_starts[1:], self.n_bins]
        firsts = np.concatenate(
            [
                np.arange(first, end, max(1, round(width / widths[first:end].mean())))
                for first, end in zip(run_starts, run_stops, strict=True)
            ]
        )
        valid = np.logical_and.reduceat(self.valid, firsts, axis=1)
        counts = np.add.reduceat(self.counts, firsts, axis=1) * valid
        lasts = np.r_[firsts[1:], self.n_bins] - 1
        live = self.live
        if live is not None:
            live = np.add.reduceat(live * widths, firsts) / np.add.reduceat(widths, firsts)
        start, stop = self.start[firsts], self.stop[lasts]
        return LightCurve(start, stop, counts, valid, self.energy_edges, live)


@dataclass(frozen=True, eq=False)
class PhotonList:
    """Photons in time order, with each one's channel (from 1) and detector.

    `coverage` gives each detector's recorded intervals, in seconds from the trigger.
    """

    times: Floats
    channels: Ints
    detectors: Ints
    coverage: Mapping[int, tuple[tuple[float, float], ...]]
    triggered: tuple[int, ...]
    n_channels: int


@dataclass(frozen=True, eq=False)
class Burst:
    """One burst, and so one trial, with a light curve for each of its files.

    The keys of `curves` name the source: `tte`, `discsc`, `ascii`, `ctime`, `cspec` or `user`.
    """

    trigger: int
    curves: Mapping[str, LightCurve]
    name: str = ""
    photons: PhotonList | None = None
    catalogue: Mapping[str, float] = field(default_factory=dict)
    instrument: str = ""
    """`batse` or `gbm`, or empty for a user's own table."""
    detectors: tuple[str, ...] = ()
    """The detectors that the light curves sum. Empty if unknown."""
    note: str = ""
    """What a reader of the results should know about these data."""
