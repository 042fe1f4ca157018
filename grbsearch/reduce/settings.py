"""Settings for turning a search into densities and limits."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from grbsearch.core.settings import Section

Redshift = Annotated[float, Field(gt=0, le=30)]


class Cosmology(Section):
    """A flat ΛCDM universe."""

    hubble: float = Field(69.6, gt=0)
    """H0 in km/s/Mpc."""
    matter: float = Field(0.286, gt=0, le=1)
    """Ω of all matter."""
    baryons: float = Field(0.046, ge=0)
    """Ω of baryons. The rest of the matter is dark."""

    @model_validator(mode="after")
    def _leaves_dark_matter(self) -> Self:
        if self.baryons >= self.matter:
            raise ValueError("baryons must be less than matter")
        return self


class PopulationSettings(Section):
    """What is assumed about the sources and the universe."""

    source_redshift: Redshift | Annotated[tuple[Redshift, ...], Field(min_length=1)] = 2.0
    """One redshift for every burst, or a list that samples their distribution."""
    redshift_weights: tuple[Annotated[float, Field(gt=0)], ...] | None = None
    """The share of the bursts at each listed redshift. Equal if left out."""
    cmax_cmin: float = Field(2.5, gt=0)
    """Peak counts over the trigger threshold, where too few bursts have one to take a median."""
    cmax_cmin_timescale: Literal[64, 256, 1024] | None = None
    """The catalogue's Cmax/Cmin column to use, in ms. If left out, each burst's highest."""
    min_delay: float = Field(0.01, ge=0)
    """The shortest delay that counts, in seconds."""
    confidence: float = Field(0.9, gt=0.5, lt=1)
    """Of the upper limits."""
    double_fraction: float = Field(1.0, gt=0, le=1)
    """The share of bursts that are a pulse and then a fainter one. 1 gives the highest FAP."""
    cosmology: Cosmology = Cosmology()
    """The universe that distances and densities refer to."""

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.redshift_weights is not None and len(self.redshift_weights) != len(self.redshifts):
            raise ValueError("redshift_weights needs one weight for each source_redshift")
        return self

    @property
    def redshifts(self) -> tuple[float, ...]:
        redshift = self.source_redshift
        return redshift if isinstance(redshift, tuple) else (redshift,)

    @property
    def weights(self) -> tuple[float, ...]:
        """The share of the bursts at each of `redshifts`, summing to 1."""
        weights = self.redshift_weights or (1.0,) * len(self.redshifts)
        return tuple(weight / sum(weights) for weight in weights)

    @property
    def mean_redshift(self) -> float:
        return sum(z * weight for z, weight in zip(self.redshifts, self.weights, strict=True))
