"""An estimate with its range."""

from dataclasses import dataclass
from math import nan

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Interval:
    """An estimate with its central 90% range."""

    value: float = nan
    lower: float = nan
    upper: float = nan

    @classmethod
    def of_samples(cls, samples: ArrayLike) -> "Interval":
        """The median and central 90% of equally weighted samples."""
        return cls(*np.quantile(np.asarray(samples, dtype=float), [0.5, 0.05, 0.95]).tolist())
