"""What the follow-ups of one burst share: its bins, priors, channels and numbers of pulses."""

from dataclasses import dataclass, replace

from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitSummary
from grbsearch.search.blind_prior import rescaling
from grbsearch.search.setup import FitSetup


@dataclass(frozen=True)
class FollowupCase:
    lens: FitRequest
    """One of the lens fits. The others differ in channel and shape."""
    null_pulses: int
    channels: tuple[int, ...]
    shapes: tuple[str, ...]
    """Those that the search fitted."""
    blind: FitSetup | None = None
    """Of a blind search, whose evidences are scaled to its prior on the delay."""

    def requests(self, shape: str, free_pulses: int | None = None) -> list[FitRequest]:
        """For each channel the lens, or else a null with `free_pulses`."""
        model = replace(self.lens.model, shape=shape)
        if free_pulses:
            model = replace(model, n_pulses=free_pulses, lensed=False)
        return [replace(self.lens, channel=c, model=model, effort="full") for c in self.channels]

    def rescaling(self, request: FitRequest, summary: FitSummary) -> tuple[float, float]:
        """What ln Z gains under the blind prior: through the pulses' starts, and the delay."""
        return rescaling(self.blind, request, summary) if self.blind else (0.0, 0.0)
