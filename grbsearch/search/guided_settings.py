"""Settings for a burst whose window and models are set by hand, as in the paper."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, field_validator, model_validator

from grbsearch.core.settings import Section
from grbsearch.fit.model import Model
from grbsearch.fit.settings import Priors

PulseCounts = Annotated[tuple[Annotated[int, Field(ge=1, le=4)], ...], Field(min_length=1)]


class GuidedSettings(Section):
    """One hand-set burst."""

    source: Literal["tte", "discsc", "ascii", "ctime", "cspec", "user"]
    """Which of the burst's light curves to fit."""
    window: tuple[float, float]
    """Fit the bins whose centres lie in this range, in seconds from the trigger."""
    bin_width: PositiveFloat | None = None
    """Join bins to about this width, in seconds. By default they stay as stored."""
    channels: Annotated[tuple[NonNegativeInt, ...], Field(min_length=1)] | None = None
    """The channels to fit, each apart; `[0]` fits their sum. By default, all."""
    shapes: tuple[str, ...] = Field(("fred",), min_length=1)
    """Pulse shapes to try: `fred`, `fredx`, `fred_sg`, `fredx_sg`."""
    lens_pulses: PulseCounts = (1,)
    """Numbers of pulses, before lensing, of the lens models."""
    null_pulses: PulseCounts = (2,)
    """Numbers of free pulses of the null models."""
    background: Literal["constant", "linear"] = "constant"
    """The background's form."""
    priors: Priors = Priors()
    strong_ln_bf: PositiveFloat = 8.0
    """A candidate has at least this ln BF, summed over channels. Below 0 a burst is rejected."""

    @field_validator("shapes")
    @classmethod
    def _known_shapes(cls, shapes: tuple[str, ...]) -> tuple[str, ...]:
        names = tuple(dict.fromkeys(shape.lower() for shape in shapes))
        for name in names:
            Model(shape=name)
        return names

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.window[0] >= self.window[1]:
            raise ValueError("window must be [first, last], with first before last")
        channels = self.channels or ()
        # Evidences multiply only if no count is used twice.
        if len(set(channels)) < len(channels) or (0 in channels and len(channels) > 1):
            raise ValueError("channels must not repeat, and 0 (their sum) must stand alone")
        return self
