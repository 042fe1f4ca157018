"""What the search concludes about one burst."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import nan
from typing import Literal

from grbsearch.core.interval import Interval
from grbsearch.fit.combine import Combination
from grbsearch.fit.comparison import Comparison
from grbsearch.fit.model import Model

FREE_FORM = "free_form"
"""The `method` of some results of format 1."""
Verdict = Literal["candidate", "inconclusive", "rejected", "no_echo", "no_data", "failed"]


@dataclass(frozen=True)
class Decision:
    """A verdict, its reason in plain words, and the numbers behind it. NaN is "not measured"."""

    verdict: Verdict
    reason: str
    method: str = ""
    """The pulse shapes behind `ln_bf`. Results of format 1 may have `free_form`."""
    ln_bf: float = nan
    """ln Z(lens) − ln Z(null). For pulse fits, the sum over channels fitted apart."""
    ln_bf_err: float = nan
    ln_bf_by_channel: Mapping[int, float] = field(default_factory=dict)
    ln_bf_combined: float = nan
    """With one delay and one flux ratio in every channel."""
    ln_bf_free_form: float = nan
    """With no pulse shape assumed: the statistic itself."""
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
    """With `lens_model`, the pulse models behind `ln_bf`, if there are any."""
    statistic: float = nan
    p_value: float = nan
    p_value_upper: float = nan
    p_extrapolated: bool = False
    """Whether the statistic is above every value of the background."""

    def with_comparison(self, found: Comparison, combined: Combination) -> "Decision":
        """With the figures of pulse fits. Channels that disagree give no combined one."""
        lens, null = found.lens[0], found.null[0].model
        shapes = dict.fromkeys((lens.model.shape, null.shape))
        decision = replace(
            self,
            method=" vs ".join(shapes),
            ln_bf=found.ln_bf,
            ln_bf_err=found.error,
            ln_bf_by_channel=found.ln_bf_by_channel,
            gof_p=found.gof_p,
            source=lens.source,
            window=lens.window,
            lens_model=lens.model,
            null_model=null,
        )
        if not combined.consistent:
            return decision
        ln_bf = found.ln_bf + combined.ln_coherence - found.repeated_delay_gain
        return replace(decision, ln_bf_combined=ln_bf)
