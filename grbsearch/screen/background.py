"""A background that follows drift and steps, and ignores the burst, gaps and bad bins.

It is a Gaussian process, fitted to the bins without emission, which are found in turn.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage

from grbsearch.core.constants import WINGS
from grbsearch.core.lightcurve import Bools, Floats, LightCurve
from grbsearch.instruments.instrument import GENERIC
from grbsearch.screen.arrays import quantile, runs_of
from grbsearch.screen.bad_bins import fill_bad_channels, find_dropouts, find_spikes
from grbsearch.screen.episodes import BACKGROUND_ERROR, Episode, emission_mask, list_episodes

Drifts = tuple[tuple[float, float], ...]
STEP_SIZE = 0.1
MIN_BINS = 16
_STEP_SIGMA = 7.0
_MAX_STEPS = 2
# A step that drift tries to follow leaves an excess at least this long, in seconds.
_STEP_SHADOW = 12.0
# A pulse can pass for a step whose decay is drift. A true step adds less χ² than this to the drift.
_STEP_STRAIN, _EARLY_STEP_STRAIN = 9.0, 25.0


@dataclass(frozen=True, eq=False)
class Background:
    """A light curve without its bad bins and dead channels, and what is known of its background."""

    curve: LightCurve
    """Every bin has counts in every channel: where `valid` is false, those the others imply."""
    channels: tuple[int, ...]
    """The original number of each channel that is left."""
    rates: Floats
    """The background in counts a second, shape (channels, bins)."""
    emitting: Bools
    episodes: tuple[Episode, ...]
    steps: tuple[float, ...]
    """The times at which the background jumps."""

    @property
    def counts(self) -> Floats:
        """In counts a bin."""
        return self.rates * self.curve.widths

    def within(self, first: float, last: float) -> "Background":
        """With the episodes that lie wholly outside [first, last] taken for background."""
        kept = tuple(e for e in self.episodes if e.stop > first and e.start < last)
        centres, inside = self.curve.centres, np.zeros(self.curve.n_bins, bool)
        for episode in kept:
            inside |= (centres > episode.start) & (centres < episode.stop)
        rates = np.where(self.emitting & ~inside, self.curve.counts / self.curve.widths, self.rates)
        return replace(self, rates=rates, emitting=inside, episodes=kept)


def drift_covariance(times: Floats, drifts: Drifts, steps: tuple[float, ...] = ()) -> Floats:
    """The prior covariance of the background over its typical level."""
    squared = np.subtract.outer(times, times) ** 2
    covariance = np.ones_like(squared)
    for size, scale in drifts:
        covariance += size**2 * np.exp(np.maximum(-0.5 * squared / scale**2, -50))
    for step in steps:
        covariance += STEP_SIZE**2 * np.outer(times > step, times > step)
    return covariance


def estimate_background(curve: LightCurve, drifts: Drifts = GENERIC.drifts) -> Background | None:
    """Separate background from emission. None if too few bins are usable."""
    usable = (curve.valid & (curve.counts > 0)).any(axis=1) & (
        curve.valid.sum(axis=1) >= 0.5 * curve.valid.sum(axis=1).max(initial=0)
    )
    channels = tuple(int(row) + 1 for row in np.flatnonzero(usable))
    if not channels:
        return None
    curve = replace(
        curve, counts=curve.counts[usable], valid=curve.valid[usable], energy_edges=None
    )
    curve = replace(curve, valid=curve.valid & ~find_dropouts(curve))
    curve = curve.select(curve.valid.mean(axis=0) > 0.7)
    whole = np.asarray(curve.valid.all(axis=0))
    if whole.sum() < MIN_BINS or not curve.counts[:, whole].any():
        return None
    curve = fill_bad_channels(curve, np.zeros(curve.counts.shape), whole)
    background = _fit(curve, channels, drifts)
    spikes = find_spikes(background.curve, background.counts)
    if spikes.any() and (whole & ~spikes).sum() >= MIN_BINS:
        background = _fit(curve.select(~spikes), channels, drifts)
    bright = background.emitting & background.curve.valid.all(axis=0)
    if not bright.any() or background.curve.valid.all():
        return background
    return _fit(fill_bad_channels(background.curve, background.counts, bright), channels, drifts)


class _Cells:
    """The record cut into cells that are short beside the drift, to keep the algebra small."""

    def __init__(self, curve: LightCurve, drifts: Drifts) -> None:
        self.drifts = drifts
        self.centres, self.widths = curve.centres, curve.widths
        span = curve.stop[-1] - curve.start[0]
        count = int(np.clip(span / 8, 48, 400))
        cell = ((self.centres - curve.start[0]) * (count / span)).astype(int)
        opens = np.diff(cell, prepend=-1) > 0
        self.index, self._firsts = np.cumsum(opens) - 1, np.flatnonzero(opens)
        self.exposure = self.total(self.widths)
        self.times = self.total(self.widths * self.centres) / self.exposure
        self.set_steps(())

    def set_steps(self, steps: tuple[float, ...]) -> None:
        self.steps = steps
        self.covariance = drift_covariance(self.times, self.drifts, steps)

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._firsts, dtype=float)

    def system(self, counts: Floats, exposure: Floats, level: float) -> tuple[Floats, Floats]:
        """The cells' rates over `level`, less one, and their covariance."""
        expected = level * np.maximum(exposure, 1e-12)
        noise = 1 / expected + (BACKGROUND_ERROR / 2) ** 2
        return (counts - level * exposure) / expected, self.covariance + np.diag(noise)

    def smooth(self, counts: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """Each cell's background rate, and the size of each step."""
        level = max(counts.sum(), 0.5) / exposure.sum()
        excess, covariance = self.system(counts, exposure, level)
        _, weights, _ = linalg.lapack.dposv(covariance.T, excess, overwrite_a=True)
        jumps = np.array([STEP_SIZE**2 * weights[self.times > step].sum() for step in self.steps])
        return level * np.maximum(1 + self.covariance @ weights, 0.05), level * jumps

    def strain(self, counts: Floats, quiet: Bools) -> float:
        """The χ², under its prior, of the drift that the quiet bins need."""
        totals, exposure = self.total(counts * quiet), self.total(self.widths * quiet)
        excess, covariance = self.system(totals, exposure, max(totals.sum(), 0.5) / exposure.sum())
        weights = np.linalg.solve(covariance, excess)
        return float(weights @ drift_covariance(self.times, self.drifts) @ weights)

    def rates(self, counts: Floats, quiet: Bools) -> Floats:
        """Each bin's background rate, from the quiet bins."""
        for step in self.steps:
            quiet = quiet & (self.index != self.index[np.searchsorted(self.centres, step) - 1])
        smooth, jumps = self.smooth(self.total(counts * quiet), self.total(self.widths * quiet))
        floor, stepped = 0.5 * smooth.min(), np.zeros(len(counts))
        for step, jump in zip(self.steps, jumps, strict=True):
            smooth = smooth - jump * (self.times > step)
            stepped += jump * (self.centres > step)
        return np.maximum(np.interp(self.centres, self.times, smooth) + stepped, floor)


def _fit(curve: LightCurve, channels: tuple[int, ...], drifts: Drifts) -> Background:
    cells = _Cells(curve, drifts)
    counts = curve.counts.sum(axis=0).astype(float)
    quiet = _lower_envelope(cells, counts)
    emitting, quiet = _separate(cells, counts, quiet)
    for _ in range(_MAX_STEPS):
        freed = _add_step(cells, counts, quiet)
        if freed is None:
            break
        emitting, quiet = _separate(cells, counts, freed)
    quiet = _without_wings(curve, emitting, quiet)
    rates = np.array([cells.rates(row, quiet) for row in curve.counts])
    episodes = list_episodes(curve, emitting, counts, rates.sum(axis=0) * cells.widths)
    return Background(curve, channels, rates, emitting, episodes, cells.steps)


def _without_wings(curve: LightCurve, emitting: Bools, quiet: Bools) -> Bools:
    """An episode fades into the noise, and the light beyond its ends would raise the background."""
    clear, centres = quiet.copy(), curve.centres
    for first, end in runs_of(emitting):
        start, stop = curve.start[first], curve.stop[end - 1]
        before, after = np.multiply(WINGS, stop - start)
        clear[(centres > start - before) & (centres < stop + after)] = False
    return clear if curve.widths[clear].sum() > 0.3 * curve.widths[quiet].sum() else quiet


def _lower_envelope(cells: _Cells, counts: Floats) -> Bools:
    """A first guess at the quiet bins, by clipping the cells that stand above the fit."""
    totals = cells.total(counts)
    rate = totals / cells.exposure
    half = len(rate) // 2
    slope = (
        quantile((rate[half:] - rate[:-half]) / (cells.times[half:] - cells.times[:-half]), 0.5)
        if half
        else 0
    )
    level = rate - slope * cells.times
    keep = level <= quantile(level, 0.6)
    for _ in range(6):
        expected = cells.smooth(totals * keep, cells.exposure * keep)[0] * cells.exposure
        low = totals - expected < 2.5 * np.sqrt(expected + 1 + (BACKGROUND_ERROR * expected) ** 2)
        if (low == keep).all() or not low.any():
            break
        keep = low
    return keep[cells.index]


def _separate(cells: _Cells, counts: Floats, quiet: Bools) -> tuple[Bools, Bools]:
    for _ in range(3):
        background = cells.rates(counts, quiet) * cells.widths
        emitting = emission_mask(cells.widths, counts, background)
        if emitting.mean() > 0.95:
            break
        if (quiet != emitting).all():
            break
        quiet = ~emitting
    return emitting, quiet


def _add_step(cells: _Cells, counts: Floats, quiet: Bools) -> Bools | None:
    """Add a step to `cells` if it explains a long stretch of emission. Gives the new quiet bins."""
    runs = runs_of(~quiet)
    runs = runs[cells.centres[runs[:, 1] - 1] - cells.centres[runs[:, 0]] > _STEP_SHADOW]
    if len(runs) == 0:
        return None
    excess = counts - cells.rates(counts, quiet) * cells.widths
    # The burst's own rise, with its tail taken for drift, would look like a step.
    peak = np.argmax(ndimage.uniform_filter1d(excess / np.sqrt(cells.widths), 4))
    steps, strain = cells.steps, cells.strain(counts, quiet)
    for first, end in runs[(peak < runs[:, 0]) | (peak >= runs[:, 1])][:_MAX_STEPS]:
        freed = quiet.copy()
        freed[first:end] = True
        step = _find_step(cells, counts, freed)
        if step is None or not _is_in_view(cells, freed, step):
            continue
        cells.set_steps((*steps, step))
        left = emission_mask(cells.widths, counts, cells.rates(counts, freed) * cells.widths)
        # Mistaking a pulse for a step loses an echo, but none comes before the burst.
        early = step < cells.centres[peak] - _STEP_SHADOW
        allowed = _EARLY_STEP_STRAIN if early else _STEP_STRAIN
        if left[first:end].mean() < 0.2 and cells.strain(counts, freed) < strain + allowed:
            return freed
        cells.set_steps(steps)
    return None


def _is_in_view(cells: _Cells, quiet: Bools, step: float) -> bool:
    """Whether the step is clear of emission, with enough record after it to show that it lasts."""
    near = np.abs(cells.centres - step) < _STEP_SHADOW
    return bool(2 * quiet[near].sum() > near.sum() and cells.centres[-1] - step > 4 * _STEP_SHADOW)


def _find_step(cells: _Cells, counts: Floats, quiet: Bools) -> float | None:
    """The time of a lasting jump in the quiet bins that drift cannot explain."""
    exposure, totals = cells.total(cells.widths * quiet), cells.total(counts * quiet)
    level = max(totals.sum(), 0.5) / exposure.sum()
    excess, covariance = cells.system(totals, exposure, level)
    after = np.tri(len(excess), k=-1)[:, :-1]
    if after.shape[1] < 8:
        return None
    solved = linalg.cho_solve(linalg.cho_factor(covariance), after, check_finite=False)
    sigma = excess @ solved / np.sqrt((after * solved).sum(axis=0) + STEP_SIZE**-2)
    best = int(np.argmax(np.abs(sigma)))
    if abs(sigma[best]) < _STEP_SIGMA:
        return None
    near = np.flatnonzero(np.abs(cells.index - best - 0.5) < 2)
    exposure, totals = np.cumsum(cells.widths[near]), np.cumsum(counts[near])
    drift = np.abs(totals - exposure * totals[-1] / exposure[-1])[:-1]
    edge = near[np.argmax(drift / np.sqrt(exposure * (exposure[-1] - exposure))[:-1])]
    return float(cells.centres[edge] + cells.widths[edge] / 2)
