"""Small array helpers. NumPy's general versions cost more in overhead than in arithmetic here."""

import numpy as np

from grbsearch.core.lightcurve import Bools, Floats, Ints


def quantile(values: Floats, fraction: float) -> float:
    """As `numpy.quantile`, for one fraction of a flat array."""
    ordered, place = np.sort(values), fraction * (len(values) - 1)
    low, high = ordered[int(place)], ordered[min(int(place) + 1, len(values) - 1)]
    return float(low + (place % 1) * (high - low))


def runs_of(marked: Bools) -> Ints:
    """The first and end index of each run of true values, shape (runs, 2)."""
    padded = np.concatenate(([False], marked, [False]))
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def running_sum(values: Floats) -> Floats:
    """The sums of the first 0, 1, 2 and so on of `values`."""
    return np.concatenate(([0.0], values)).cumsum()


def prominences(values: Floats) -> tuple[Ints, Floats]:
    """The local maxima, and how far each stands above the higher of the dips on either side.

    `scipy.signal` has this too, but takes half a second to import.
    """
    tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))

    def dip(side: Floats) -> float:
        return side[: int(np.append(side > side[0], True).argmax())].min()

    return tops, np.array([values[i] - max(dip(values[i::-1]), dip(values[i:])) for i in tops])
