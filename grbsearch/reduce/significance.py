"""p-values from a background: the statistics of displaced templates on real bursts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy.special import gammainc, gammaincinv

from grbsearch.core.constants import FLOOR
from grbsearch.core.lightcurve import Floats
from grbsearch.screen.settings import ScreenSettings

STATISTICS = np.r_[FLOOR, np.arange(-8, 20, 0.1), np.geomspace(20, 1000, 18)].round(3)
"""Where a background is tabulated."""
LN_MASSES = np.arange(2.0, 22.0, 0.25)
MASS_P_EDGES = (0.1, 0.03, 0.01)
"""Louder false alarms have longer delays, so their masses are measured in each of these classes."""
_RESAMPLES = 300
_TAIL_SHARE, _FEWEST_IN_TAIL = 0.03, 30
_FURTHEST = 0.01
"""The tail is followed no further than this share of one background value."""
_MASS_BANDWIDTH, _ANY_MASS = 0.4, 0.02
_LAST_CLASS_WORTH = 5.0
"""In bursts: how far the masses of one class lean on those of the quieter one before it."""
_RARE_P, _RARE_COUNT = 1e-4, 0.1
"""A p-value, or a number expected by chance. Leaving out candidates that are commoner than both
would thin the background, and so make yet more."""
_CHECKED_P = (0.1, 0.01)


@dataclass(frozen=True)
class Kind:
    """The central 90% of some bursts' traits."""

    bins: tuple[float, float]
    """In a T50, which a faint late episode does not stretch."""
    significance: tuple[float, float]
    channels: int


@dataclass(frozen=True, eq=False)
class FalseAlarmCurve:
    """The chance that one unlensed burst reaches each of `STATISTICS`."""

    p_values: Floats
    lower: Floats
    upper: Floats
    """With `lower`, 95% bounds from counting alone. They rest on no extrapolation."""
    loudest: float
    """The highest value of the background. Beyond it, p-values follow a fitted tail."""
    ln_mass_density: Floats
    """Of the lenses that false alarms would be taken for, by `MASS_P_EDGES` and `LN_MASSES`."""
    bursts: int
    offsets: int
    offset_factor: float
    """By which the rate was raised, in extrapolating to zero offset."""
    left_out: tuple[int, ...] = ()
    """Candidates, whose echoes would leak into the background."""
    p_values_with_all: Floats | None = None
    """With those left in."""
    checks: tuple[tuple[float, int, float], ...] = ()
    """A p-value, the bursts in the background whose exact copies reach it, and the number
    expected."""
    kind: Kind | None = None
    screen: ScreenSettings = field(default_factory=ScreenSettings)
    version: int = 0
    origin: str = ""

    def p_value(self, statistic: Floats | float) -> Floats:
        return _read(self.p_values, statistic)

    def p_value_with_all(self, statistic: float) -> float:
        table = self.p_values if self.p_values_with_all is None else self.p_values_with_all
        return float(_read(table, statistic))

    @property
    def warning(self) -> str:
        """If exact copies are loud more often than displaced ones, by over 3σ."""
        for p_value, found, expected in self.checks:
            if found > 1.2 * expected and gammainc(found, 1.2 * expected) < 1e-3:
                return (
                    f"{found} of the background's own bursts have p < {p_value:g}, where "
                    f"{expected:.1f} are expected: "
                    "either many are lensed, or the p-values are too low"
                )
        return ""

    def significance(self, statistic: float) -> tuple[float, float, bool]:
        """The p-value, its upper bound, and whether it is extrapolated."""
        return (
            float(self.p_value(statistic)),
            float(_read(self.upper, statistic)),
            statistic > self.loudest,
        )


def _read(table: Floats, statistic: Floats | float) -> Floats:
    return np.exp(np.interp(statistic, STATISTICS, np.log(table)))


def with_trials(p_value: Floats | float, trials: int) -> Floats:
    """The chance that any of `trials` bursts is as loud."""
    return -np.expm1(max(trials, 1) * np.log1p(-np.minimum(p_value, 1 - 1e-16)))


def measure_background(
    triggers: Sequence[int],
    exact: Floats,
    slides: Floats,
    ln_masses: Floats,
    sizes: Floats,
    candidate_p: float,
) -> FalseAlarmCurve:
    """`slides` and `ln_masses` have a row for each burst, and a column for each of the offsets'
    `sizes`.

    The most bursts are left out that are all candidates against the rest.
    """
    order = np.argsort(-exact, kind="stable")
    out, rare = len(order) // 2, min(candidate_p, max(_RARE_P, _RARE_COUNT / len(order)))
    while True:
        kept = order[out:]
        curve = _curve(slides[kept], ln_masses[kept], sizes)
        candidates = int((curve.p_value(exact) < rare).sum())
        if candidates >= out:
            break
        out = candidates
    checks = tuple(
        (p, int((curve.p_value(exact[kept]) < p).sum()), p * len(kept)) for p in _CHECKED_P
    )
    with_all = _curve(slides, ln_masses, sizes).p_values if out else None
    return replace(
        curve,
        left_out=tuple(sorted(int(triggers[i]) for i in order[:out])),
        p_values_with_all=with_all,
        checks=checks,
    )


def _curve(slides: Floats, ln_masses: Floats, sizes: Floats) -> FalseAlarmCurve:
    """The offsets of one burst are not independent, so every error is from resampling bursts."""
    bursts, offsets = slides.shape
    rng, weights = np.random.default_rng(0), np.ones((_RESAMPLES + 1, bursts))
    for row in weights[1:]:
        row[:] = rng.multinomial(bursts, np.full(bursts, 1 / bursts))
    weights /= slides.size
    places = np.searchsorted(STATISTICS, slides, "right") - 1
    counts = np.zeros((bursts, len(STATISTICS)))
    np.add.at(counts, (np.arange(bursts)[:, None], places), 1)
    counted = (weights @ counts)[:, ::-1].cumsum(axis=1)[:, ::-1]

    in_tail = min(max(_TAIL_SHARE * slides.size, _FEWEST_IN_TAIL), slides.size / 2)
    start = max(float(np.quantile(slides, 1 - in_tail / slides.size)), STATISTICS[1])
    excess = np.maximum(slides - start, 0)
    share = np.maximum(weights @ (excess > 0).sum(axis=1), 0.5 / slides.size)
    factors = _zero_offset_factors(weights @ (excess > 0), sizes, slides.size)
    mean, square = (weights @ (excess**k).sum(axis=1) / share for k in (1, 2))
    fitted = share[:, None] * _pareto_tail(mean, square, STATISTICS - start)
    # The mean over resamples is heavier than the best fit, by what is not known of the tail.
    tail = (factors[1:, None] * fitted[1:]).mean(axis=0) / factors[0] * (start < STATISTICS)
    p_values = np.maximum(
        _raised(np.maximum(counted[0], tail), factors[0]), _FURTHEST / slides.size
    )
    p_values = np.maximum.accumulate(p_values[::-1])[::-1]

    # Values that come in clumps count for fewer.
    clump = max(share[1:].var() / (share[0] * (1 - share[0]) / slides.size), 1.0)
    few = gammaincinv(counted[0] * slides.size / clump + 1, 0.95) * clump / slides.size
    lower, upper = np.quantile(_raised(counted[1:], factors[1:, None]), [0.05, 0.95], axis=0)
    upper = np.maximum(np.maximum(upper, _raised(few, factors[0])), p_values)
    return FalseAlarmCurve(
        p_values,
        np.minimum(lower, p_values),
        upper,
        float(slides.max()),
        _mass_densities(_read(p_values, slides), ln_masses),
        bursts,
        offsets,
        float(factors[0]),
    )


def _raised(p_values: Floats, factor: Floats | float) -> Floats:
    return 1 - np.clip(1 - p_values, 0, 1) ** factor


def _zero_offset_factors(rates: Floats, sizes: Floats, total: int) -> Floats:
    """The rate at zero offset over the mean one, from its trend. It is never taken to be lower."""
    inner = sizes <= np.median(sizes)
    near, far = (rates[:, side].mean(axis=1) + 1 / total for side in (inner, ~inner))
    reach = sizes.mean() / (sizes[~inner].mean() - sizes[inner].mean())
    return np.maximum(near / far, 1) ** reach


def _pareto_tail(mean: Floats, square: Floats, excess: Floats) -> Floats:
    """The generalised Pareto survival with these moments, and never lighter than an exponential."""
    mean = np.where(mean > 0, mean, 1.0)
    shape = np.clip(0.5 * (1 - mean**2 / np.maximum(square - mean**2, 1e-12)), 1e-6, 0.5)[:, None]
    return (1 + shape * np.maximum(excess, 0) / (mean[:, None] * (1 - shape))) ** (-1 / shape)


def mass_kernel(bandwidth: float) -> Floats:
    """Smooths counts at `LN_MASSES`, and keeps their sum."""
    kernel = np.exp(-0.5 * (np.subtract.outer(LN_MASSES, LN_MASSES) / bandwidth) ** 2)
    return kernel / kernel.sum(axis=0)


def _mass_densities(p_values: Floats, ln_masses: Floats) -> Floats:
    """Kernel estimates, each with a little weight at every mass."""
    kernel = mass_kernel(_MASS_BANDWIDTH)
    rows = [np.full(len(LN_MASSES), 1 / len(LN_MASSES))]
    for high, low in pairwise((*MASS_P_EDGES, 0)):
        inside = (p_values < high) & (p_values >= low) & np.isfinite(ln_masses)
        counts = np.histogram(
            np.clip(ln_masses[inside], LN_MASSES[0], LN_MASSES[-1]), np.r_[LN_MASSES, 99] - 0.125
        )[0]
        # The offsets of one burst tend to find the same lag, so each burst counts once.
        bursts = inside.any(axis=1).sum()
        row = kernel @ counts * (bursts / max(counts.sum(), 1))
        row += _LAST_CLASS_WORTH * rows[-1] + _ANY_MASS * bursts * rows[0]
        rows.append(row / row.sum())
    return np.array(rows[1:]) / 0.25
