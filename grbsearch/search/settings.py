"""What a campaign can set about the verdicts and the pulse fits."""

from typing import Self

from pydantic import Field, model_validator

from grbsearch.core.settings import Section, retired
from grbsearch.fit.settings import Priors

_OVERLAP = "the statistic allows for that itself; set significance.candidate_p"


class SignificanceSettings(Section):
    """Where p-values come from, and what they are called."""

    background: str = Field("auto", min_length=1)
    """`own`, `shipped`, the results folder of another campaign, or `auto`: its own if it searched
    50 bursts or more, and otherwise `shipped`."""
    offsets: int | None = Field(None, ge=4, le=1024, multiple_of=4)
    """Displaced templates for each burst, in its own background. By default from 4 to 16, the
    fewer the more bursts there are."""
    candidate_p: float = Field(1e-4, gt=0, lt=1)
    """A candidate has a p-value below this."""
    inconclusive_p: float = Field(0.01, gt=0, lt=1)
    """An inconclusive burst has a p-value below this."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.candidate_p > self.inconclusive_p:
            raise ValueError("candidate_p must not be above inconclusive_p")
        return self


class SearchSettings(Section):
    """The tests and pulse fits of the blind search."""

    reject_p: float | None = Field(None, gt=0, lt=1)
    """A repeat is `rejected` if its hardness or shape p-value is below this, by default 1e-4. If
    stated, it also vetoes a candidate or an inconclusive burst."""
    doubt_p: float | None = Field(None, gt=0, lt=1)
    """If stated, a hardness or shape p-value below this makes a candidate inconclusive."""
    fit_p: float = Field(1e-3, gt=0, lt=1)
    """A lens model whose goodness-of-fit p-value is below this gives way to one of more pulses."""
    max_pulses: int = Field(2, ge=0, le=2)
    """The most pulses in a lensed model. Nulls have up to twice as many; 0 fits no pulses."""
    priors: Priors = Priors()
    """Pulse priors. Each one that a campaign states replaces the one derived from the data."""
    candidate_ln_bf: float | None = retired("set significance.candidate_p")
    open_ln_bf: float | None = retired("set significance.inconclusive_p")
    overlap_ln_bf: float | None = retired(_OVERLAP)
    decisive_ln_bf: float | None = retired(_OVERLAP)
    max_width_error: float | None = retired(_OVERLAP)
