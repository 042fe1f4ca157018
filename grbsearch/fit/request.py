"""One fit that a search asks for."""

from dataclasses import dataclass, field
from typing import Literal

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import SUMMED, Burst, LightCurve
from grbsearch.fit.model import Model
from grbsearch.fit.settings import Priors

Effort = Literal["quick", "full"]


@dataclass(frozen=True)
class FitRequest:
    """Which bins of a burst to fit, and with what.

    `source` is a key of `Burst.curves`, and `window` bounds the bins' centres. A `bin_width` of
    None keeps the bins as stored. A `quick` fit is the cheapest that still gives an honest error.
    """

    source: str
    window: tuple[float, float]
    bin_width: float | None = None
    channel: int = SUMMED
    model: Model = field(default_factory=Model)
    priors: Priors = field(default_factory=Priors)
    effort: Effort = "full"

    def curve(self, burst: Burst) -> LightCurve:
        """The one-channel light curve to fit."""
        if self.source not in burst.curves:
            present = ", ".join(burst.curves) or "none"
            raise DataError(
                f"trigger {burst.trigger} has no {self.source} light curve (it has: {present})"
            )
        curve = burst.curves[self.source].window(*self.window).channel(self.channel)
        return curve if self.bin_width is None else curve.rebin(self.bin_width)
