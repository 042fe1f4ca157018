"""Which follow-up analyses a campaign runs, and on which bursts."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat, model_validator

from grbsearch.core.settings import Section
from grbsearch.fit.model import MAX_PULSES, SHAPES
from grbsearch.fit.settings import Prior


def _known(shapes: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(shape.lower() for shape in shapes))
    for name in names:
        if name not in SHAPES:
            raise ValueError(f"unknown pulse shape {name!r}: use {', '.join(SHAPES)}")
    return names


def _distinct(values: tuple[object, ...]) -> tuple[object, ...]:
    return tuple(dict.fromkeys(values))


def _not_negative(priors: tuple[Prior, ...]) -> tuple[Prior, ...]:
    if any(prior.low < 0 for prior in priors):
        raise ValueError("these priors cannot reach below 0")
    return tuple(dict.fromkeys(priors))


Shapes = Annotated[tuple[str, ...], Field(min_length=1), AfterValidator(_known)]
PriorList = Annotated[tuple[Prior, ...], AfterValidator(_not_negative)]

# The paper gives no numbers for its Gaussian, only that the exponents lie between 1/4 and 4.
PAPER_EXPONENTS = (
    *(Prior(kind="log_uniform", low=1 / high, high=high) for high in (10, 100, 1000)),
    *(Prior(kind="uniform", low=1 / high, high=high) for high in (10, 100, 1000)),
    Prior(kind="gaussian", low=0.25, high=4, mean=2, sigma=1),
)


class JointSettings(Section):
    """One delay and flux ratio for all channels, against nulls with and without a shared offset."""

    enabled: bool = False
    """Run this analysis."""
    shapes: Shapes | None = None
    """Pulse shapes. By default, those that the burst was fitted with."""
    fair_null: Annotated[tuple[Literal["peak", "start"], ...], AfterValidator(_distinct)] = (
        "peak",
        "start",
    )
    """The fair nulls to fit: the shared offset runs between the pulses' peaks, or their starts."""


class PhotonSettings(Section):
    """Fits of the photon list, which is fetched when this is enabled."""

    enabled: bool = False
    """Run this analysis."""
    shapes: Shapes = ("fred",)
    """Pulse shapes."""
    unbinned: bool = True
    """Fit the arrival times of the triggered detectors together."""
    bin_widths: Annotated[tuple[PositiveFloat, ...], AfterValidator(_distinct)] = ()
    """Also fit them in bins of each of these widths, in seconds."""
    detectors: Literal["binned", "unbinned", "none"] = "binned"
    """How to fit each triggered detector apart. `binned` uses the light curve's bin width."""


class SweepSettings(Section):
    """The Bayes factor under other priors."""

    enabled: bool = False
    """Run this analysis."""
    shapes: Shapes = ("fredx",)
    """Pulse shapes. Those without γ and ν get only the priors on the delay."""
    exponents: PriorList | None = None
    """Priors to try on both γ and ν. By default, the paper's seven."""
    delays: PriorList | None = None
    """Priors to try on the delay. By default, uniform from 0 to 1.25, 2.5 and 5 times the delay."""


class LearnedSettings(Section):
    """The Bayes factor under priors that `grbsearch learn-priors` wrote."""

    file: str | None = None
    """The prior file. Naming one runs this analysis."""
    shapes: Shapes = ("fred",)
    """Pulse shapes."""
    decides: bool = False
    """Also use these priors in the pulse fits that decide the verdicts."""

    @model_validator(mode="after")
    def _has_file(self) -> Self:
        if self.decides and self.file is None:
            raise ValueError("decides needs a file")
        return self


class SampleSettings(Section):
    """Pulse fits of bursts drawn at random, from which `grbsearch learn-priors` learns."""

    bursts: NonNegativeInt = 0
    """How many of the searched bursts to draw."""
    shape: Literal["fred", "fredx"] = "fred"
    """The pulse shape."""
    max_pulses: int = Field(3, ge=2, le=MAX_PULSES)
    """The most pulses to try in one burst."""


class FollowupSettings(Section):
    """Closer looks at candidates. They are reported beside the verdicts."""

    triggers: tuple[NonNegativeInt, ...] | None = None
    """The bursts to follow up, whatever their verdicts. By default, every candidate."""
    joint: JointSettings = JointSettings()
    photons: PhotonSettings = PhotonSettings()
    sweep: SweepSettings = SweepSettings()
    learned: LearnedSettings = LearnedSettings()
    sample: SampleSettings = SampleSettings()

    @property
    def analyses(self) -> tuple[str, ...]:
        """The names of those that are switched on."""
        enabled = {
            "joint": self.joint.enabled,
            "photons": self.photons.enabled,
            "sweep": self.sweep.enabled,
            "learned": self.learned.file is not None,
        }
        return tuple(name for name, is_on in enabled.items() if is_on)

    @property
    def is_on(self) -> bool:
        return bool(self.analyses or self.sample.bursts)
