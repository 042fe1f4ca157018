"""What a campaign can set about the verdicts and model selection."""

from typing import Self

from pydantic import Field, model_validator

from grbsearch.core.settings import Section
from grbsearch.fit.settings import Priors


class SearchSettings(Section):
    """The thresholds of the blind search. None of them is set for one burst."""

    candidate_ln_bf: float = 12.5
    """The ln BF that a candidate needs. 12.5 is odds of 100 to 1 after 2,704 trials."""
    open_ln_bf: float = 5.0
    """Below this ln BF an echo is rejected; from here to `candidate_ln_bf` it is inconclusive."""
    overlap_ln_bf: float = 21.0
    """The ln BF that a candidate needs if its echo lies on the burst's own light."""
    decisive_ln_bf: float = 40.0
    """The ln BF that a candidate needs if its echo lies inside the first image's core."""
    max_width_error: float = Field(0.08, gt=0)
    """A candidate's two images must be shown equally wide to this fraction, at 1σ."""
    reject_p: float = Field(1e-4, gt=0, lt=1)
    """A hardness or shape p-value below this rejects the echo."""
    doubt_p: float = Field(2.7e-3, gt=0, lt=1)
    """A hardness or shape p-value below this makes a candidate inconclusive."""
    fit_p: float = Field(1e-3, gt=0, lt=1)
    """A pulse model whose goodness-of-fit p-value is below this does not fit."""
    max_pulses: int = Field(2, ge=0, le=2)
    """The most pulses in a lensed model. Nulls have up to twice as many; 0 fits no pulses."""
    priors: Priors = Priors()
    """Pulse priors. Each one that a campaign states replaces the one derived from the data."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.open_ln_bf <= self.candidate_ln_bf <= self.decisive_ln_bf:
            raise ValueError("open_ln_bf ≤ candidate_ln_bf ≤ decisive_ln_bf must hold")
        if self.reject_p > self.doubt_p:
            raise ValueError("reject_p must not be above doubt_p")
        return self
