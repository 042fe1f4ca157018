"""What the search concludes about one burst."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from grbsearch.fit.model import Model

Verdict = Literal["candidate", "inconclusive", "rejected", "no_echo", "no_data", "failed"]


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


@dataclass(frozen=True)
class Decision:
    """A verdict, its reason in plain words, and the numbers behind it. NaN is "not measured"."""

    verdict: Verdict
    reason: str
    method: str = ""
    """The comparison behind `ln_bf`: a pulse shape, or `free_form`."""
    ln_bf: float = nan
    """ln Z(lens) − ln Z(null). For pulse fits, the sum over channels fitted apart."""
    ln_bf_err: float = nan
    ln_bf_by_channel: Mapping[int, float] = field(default_factory=dict)
    ln_bf_combined: float = nan
    """With one delay and one flux ratio in every channel."""
    ln_bf_free_form: float = nan
    """Kept beside that of any pulse fits, which is the more hopeful."""
    delay: Interval = Interval()
    flux_ratio: Interval = Interval()
    """First image over second."""
    mass: Interval = Interval()
    """Redshifted, in solar masses."""
    gof_p: float = nan
    hardness_p: float = nan
    shape_p: float = nan
    h32: tuple[float, float] = (nan, nan)
    """Of the first and the second image."""
    h32_err: tuple[float, float] = (nan, nan)
    source: str = ""
    """The light curve that was judged, a key of `Burst.curves`."""
    window: tuple[float, float] = (nan, nan)
    bin_width: float | None = None
    lens_model: Model | None = None
    null_model: Model | None = None
    """With `lens_model`, the pulse models that decided, if any did."""
