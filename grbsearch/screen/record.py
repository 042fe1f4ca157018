"""A burst as the search sees it: counts above the background, in bins with no gap between them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grbsearch.core.constants import BRIGHT_SIGMA, STRUCTURE_SIGMAS, VISIBLE_SIGMA
from grbsearch.core.lightcurve import Bools, Floats, Ints
from grbsearch.screen.arrays import running_sum
from grbsearch.screen.background import Background
from grbsearch.screen.episodes import Episode

_MOST_COLOURS = 2


@dataclass(frozen=True, eq=False)
class Record:
    """Row 0 of `net` is the channels' matched sum. Any others are colours, orthogonal to it.

    A gap is a bin of its own, bridged from its neighbours.
    """

    edges: Floats
    net: Floats
    variance: Floats
    background: Floats
    hidden: Floats
    """For each gap, the variance of the counts that it could hide. Zero elsewhere."""
    emitting: Bools
    episodes: tuple[Episode, ...]
    """Those that are clearly seen, with near neighbours joined. Never empty."""

    @property
    def first(self) -> float:
        return self.episodes[0].start

    @property
    def last(self) -> float:
        return self.episodes[-1].stop

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def centres(self) -> Floats:
        return self.edges[:-1] + self.widths / 2

    @cached_property
    def finest(self) -> float:
        """The width of the finest bins that hold emission, slivers aside."""
        widths = np.sort(self.widths[self.emitting & (self.hidden == 0)])
        return float(widths[min(4, len(widths) // 2)])

    @cached_property
    def arrived(self) -> Floats:
        """The burst's counts up to each edge."""
        inside = (self.centres > self.first) & (self.centres < self.last)
        return running_sum(self.net[0] * (self.emitting & inside))

    @cached_property
    def _quantiles(self) -> Floats:
        return times_of(self.edges, self.arrived, (0.05, 0.25, 0.5, 0.75, 0.95))

    @property
    def middle(self) -> float:
        return float(self._quantiles[2])

    @property
    def duration(self) -> float:
        return max(float(self._quantiles[4] - self._quantiles[0]), self.finest)

    @property
    def t50(self) -> float:
        return max(float(self._quantiles[3] - self._quantiles[1]), self.finest)

    @property
    def delay_range(self) -> tuple[float, float]:
        """From two bins, to where three quarters of an echo would leave the record."""
        return 2 * self.finest, max(float(self.edges[-1] - self._quantiles[1]), 6 * self.finest)

    @cached_property
    def _running(self) -> tuple[Floats, Floats]:
        return running_sum(self.net[0]), running_sum(self.variance[0] + self.hidden)

    def haar(self, times: Floats, scale: float) -> tuple[Floats, Floats, Floats]:
        """Counts within `scale` before each time less those after it; their sum; their variance."""
        net, variance = self._running
        before, at, after = np.interp([times - scale, times, times + scale], self.edges, net)
        low, high = np.interp([times - scale, times + scale], self.edges, variance)
        return 2 * at - before - after, after - before, np.maximum(high - low, 1)

    def resolves(self, times: Floats, scale: float) -> Bools:
        index = np.searchsorted(self.edges[1:-1], times)
        return (self.widths[index] < 1.3 * scale) & (self.hidden[index] == 0)

    @cached_property
    def scales(self) -> Floats:
        """From the finest bin to the whole record, in factors of two."""
        return self.finest * 2.0 ** np.arange(np.log2(np.ptp(self.edges) / self.finest) + 1)

    @cached_property
    def structure(self) -> Floats:
        """For each scale, from 0 where the burst's details are all noise, to 1 where they are
        clear.

        It rises smoothly, so that no result jumps with the binning or with a few photons.
        """
        times, widths = self.edges[:-1][self.emitting], self.widths[self.emitting]
        shown, (least, clear) = np.ones(len(self.scales)), STRUCTURE_SIGMAS
        for row, scale in enumerate(self.scales):
            resolved = self.resolves(times + self.finest / 2, scale)
            detail, _, variance = self.haar(times[resolved], scale)
            power, independent = detail**2 / variance, widths[resolved].sum() / scale
            # The mean power, or one lone spike, less what the largest of so many would reach.
            excess = (power.mean() - 1) * np.sqrt(independent / 2) if len(power) else 0.0
            spike = np.sqrt(power.max(initial=0)) - np.sqrt(2 * np.log(independent + 1))
            shown[row] = np.clip((max(excess, spike) - least) / (clear - least), 0, 1)
            if shown[row] == 1:
                break
        return np.maximum.accumulate(shown)

    @cached_property
    def bright(self) -> Ints:
        """Row j counts the bins about which twice scale j shows the burst, if it can have
        structure."""
        times = self.edges[:-1][self.emitting]
        marks = np.zeros((len(self.scales), len(self.edges) + 2), np.int32)
        seen = np.zeros(len(times), bool)
        # A row serves half-widths from its own scale to the next.
        for row, scale, shown in zip(marks, self.scales, np.r_[self.structure[1:], 1], strict=True):
            if not seen.all():
                _, counts, variance = self.haar(times, scale)
                seen |= self.resolves(times + self.finest / 2, scale) & (
                    counts > BRIGHT_SIGMA * np.sqrt(variance)
                )
            row[2:-1][self.emitting] = seen * (shown > 0)
        return marks.cumsum(axis=1, dtype=np.int32)

    def without(self, episode: Episode) -> "Record":
        """With one episode taken for a flare, and so for background."""
        keep = (self.centres < episode.start) | (self.centres > episode.stop)
        others = tuple(other for other in self.episodes if other is not episode)
        return replace(self, net=self.net * keep, emitting=self.emitting & keep, episodes=others)


def times_of(edges: Floats, arrived: Floats, fractions: tuple[float, ...]) -> Floats:
    """When each fraction of the counts had arrived, though noise makes their sum dip."""
    rising = np.maximum.accumulate(arrived)
    return np.interp(np.multiply(fractions, rising[-1]), rising + 1e-9 * (edges - edges[0]), edges)


def build_record(background: Background, dead_time: float = 0.0) -> Record | None:
    """None if no burst stands out.

    Counts are scaled to what a detector with no dead time would see: by the curve's live time
    where it has one, and otherwise by `dead_time` seconds for each count.
    """
    curve, expected = background.curve, background.counts
    episodes = _joined([e for e in background.episodes if e.significance > VISIBLE_SIGMA])
    if not episodes:
        return None
    if curve.live is not None:
        gain = 1 / curve.live
        quiet_gain = np.interp(expected.sum(axis=0) / curve.widths, *_by_rate(background, gain))
    else:
        rates = np.array([curve.counts.sum(axis=0), expected.sum(axis=0)]) / curve.widths
        gain, quiet_gain = 1 / np.maximum(1 - dead_time * rates, 0.2)
    net = curve.counts * gain - expected * quiet_gain
    variance = np.maximum(curve.counts, 0.5 * expected) * gain**4
    inside = background.emitting
    weights = _weights(net[:, inside], variance[:, inside])
    rows = np.vstack([weights @ net, weights**2 @ variance, weights[0] @ expected, inside])
    edges, rows, gaps = _bridged(curve.start, curve.stop, rows)
    net, variance = np.split(rows[:-2], 2)
    hidden = np.zeros(len(gaps))
    running = running_sum(net[0])
    for gap in np.flatnonzero(gaps):
        reach = np.interp(edges + edges[gap + 1] - edges[gap], edges, running) - running
        hidden[gap] = 1 + (0.5 * reach.max()) ** 2
    return Record(edges, net, variance, rows[-2], hidden, rows[-1] > 0, episodes)


def _by_rate(background: Background, values: Floats) -> tuple[Floats, Floats]:
    """A straight line through `values` against the count rate, as two points."""
    rates = background.curve.counts.sum(axis=0) / background.curve.widths
    ends = np.array([0, 2 * rates.max()])
    quiet = ~background.emitting if (~background.emitting).sum() > 2 else slice(None)
    return ends, 1 + ends * (values[quiet] - 1).mean() / max(rates[quiet].mean(), 1e-9)


def _weights(net: Floats, variance: Floats) -> Floats:
    """Rows that mix the channels into their matched sum and its colours, all equally noisy."""
    noise = np.sqrt(variance.sum(axis=1))
    # Weighting the bins by their signal keeps a long faint tail from setting the spectrum.
    signal = np.maximum(net @ np.maximum(net.sum(axis=0) / variance.sum(axis=0), 0), 0) / noise
    signal += 1e-3 * signal.max() + 1e-12
    place = np.linspace(-1, 1, len(noise))
    basis = np.linalg.qr(signal[:, None] * np.vander(place, _MOST_COLOURS + 1, increasing=True))[
        0
    ].T
    weights = basis * np.sign(basis[0].sum()) / noise
    return weights / weights[0].max()


def _bridged(start: Floats, stop: Floats, rows: Floats) -> tuple[Floats, Floats, Bools]:
    """Edges and `rows` with a bin added in each gap, and which of those are too long to trust."""
    widths, lengths = stop - start, start[1:] - stop[:-1]
    after = np.flatnonzero(lengths > 0.05 * np.minimum(widths[1:], widths[:-1])) + 1
    rates = (rows[:, after - 1] + rows[:, after]) / (widths[after - 1] + widths[after])
    long = lengths[after - 1] > 1.5 * np.maximum(widths[after - 1], widths[after])
    return (
        np.r_[np.insert(start, after, stop[after - 1]), stop[-1]],
        np.insert(rows, after, rates * lengths[after - 1], axis=1),
        np.insert(np.zeros(len(start), bool), after, long),
    )


def _joined(episodes: list[Episode]) -> tuple[Episode, ...]:
    """Episodes that are closer than half the length of the longer are one."""
    joined: list[Episode] = []
    for new in episodes:
        while joined and new.start - joined[-1].stop < max(new.length, joined[-1].length) / 2:
            old = joined.pop()
            sigma = float(np.hypot(old.significance, new.significance))
            new = Episode(old.start, new.stop, old.counts + new.counts, sigma)
        joined.append(new)
    return tuple(joined)
