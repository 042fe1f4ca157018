"""Whether whole numbers scatter as Poisson counts do.

A source can only add variance, so too little proves that the numbers are not counts. Too much
proves it only if the excess is white and never lets up, which a burst's or an orbit's is not.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats, Ints

_FEWEST_TO_JUDGE = 30
_LULL, _STRETCH = 12, 48
# A pulsar in the field of view can make the background flicker by this fraction from bin to bin.
_FLICKER = 0.02


def not_counts(cause: str) -> DataError:
    return DataError(f"{cause}. Give the raw counts in each bin, background included")


def variance_ratio(counts: Ints | Floats) -> float:
    """About 1 for Poisson counts, and NaN if there are too few. A burst raises it a little."""
    noise = _noise(counts)[0]
    noise = noise[(counts[2:-4] + counts[3:-3] + counts[4:-2]) > 0]
    return float(np.minimum(noise, 9).mean()) if len(noise) >= _FEWEST_TO_JUDGE else np.nan


def check_scatter(counts: Ints, name: str) -> list[str]:
    """Refuses a channel's counts, in bins of one width, or returns any doubt about them."""
    if (filled := np.count_nonzero(counts)) < _FEWEST_TO_JUDGE:
        return []
    if (factor := np.gcd.reduce(counts)) > 1 and len(np.unique(counts)) > 2:
        raise not_counts(f"the counts from {name} are all multiples of {factor}, so were scaled")
    # The second bound is over five standard errors.
    if (ratio := variance_ratio(counts)) < min(0.7, np.exp(-11 / filled**0.5)):
        raise not_counts(
            f"{name} has {ratio:.2g} times the variance of Poisson counts, so it holds maxima, "
            "averages, rates or smoothed values"
        )
    noise, slow_noise = _noise(counts)
    if len(noise) < 2 * _STRETCH:
        return []
    stretches = _means(noise, _STRETCH)
    quiet = stretches <= np.percentile(stretches, 25)
    if (excess := stretches[quiet].mean()) < 3:
        return []
    found = f"even where it is quiet, {name} has {excess:.0f} times the variance of Poisson counts"
    is_white = 0.5 < _means(slow_noise, _STRETCH)[quiet].mean() / excess < 2
    is_steady = min(np.percentile(_means(noise, _LULL), 3), np.median(noise)) > excess / 6
    if is_white and is_steady and excess > 3 + _FLICKER**2 * np.median(counts):
        raise not_counts(f"{found}, so it holds rates or background-subtracted values")
    return [f"{found}: that is taken for variability, and the values for raw counts"]


def _noise(counts: Ints | Floats) -> tuple[Floats, Floats]:
    """Squared second differences over one and three bins, each over its Poisson variance."""
    middle = counts[3:-3]
    sides = np.array([counts[2:-4] + counts[4:-2], counts[:-6] + counts[6:]])
    near, far = (sides - 2.0 * middle) ** 2 / np.maximum(sides + 4.0 * middle, 1)
    return near, far


def _means(values: Floats, length: int) -> Floats:
    return sliding_window_view(values, length)[:: length // 4].mean(axis=1)
