"""Settings for turning a search into densities and limits."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from grbsearch.core.settings import Section, retired

PAPER_REDSHIFT = 2.0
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

    source_redshift: Redshift | Annotated[tuple[Redshift, ...], Field(min_length=1)] | None = None
    """One redshift for every burst, or a list that samples their distribution. By default, limits
    use the redshifts of each burst's class, and the paper's density uses 2."""
    short_redshift: Redshift = 0.8
    """The mean of short bursts' redshifts, which are log-normal. The default is Swift's, as given
    by Paynter, Webster & Thrane (2021)."""
    long_redshift: Redshift = 2.2
    """The same for long bursts. The default is that paper's mean for all of Swift's bursts."""
    known_redshifts: dict[int, Redshift] = Field(default_factory=dict)
    """Measured redshifts, by trigger. A stated `source_redshift` overrides them."""
    count_slope: float = Field(1.0, ge=0, lt=2)
    """α in N(>F) ∝ F^−α, by which magnified bursts are commoner. 0 allows for no magnification."""
    redshift_weights: tuple[Annotated[float, Field(gt=0)], ...] | None = None
    """The share of the bursts at each listed redshift. Equal if left out."""
    cmax_cmin: float = Field(2.5, gt=0)
    """Peak counts over the trigger threshold, for the paper's density."""
    cmax_cmin_timescale: int | None = retired(
        "an echo need not trigger; set population.count_slope"
    )
    min_delay: float = Field(0.01, ge=0)
    """The shortest delay that counts in the paper's density, in seconds."""
    confidence: float = Field(0.9, gt=0.5, lt=1)
    """Of the upper limits."""
    double_fraction: float | None = retired(
        "false alarms are measured on real bursts; set significance.background"
    )
    cosmology: Cosmology = Cosmology()
    """The universe that distances and densities refer to."""

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.redshift_weights is not None and len(self.redshift_weights) != len(self.redshifts):
            raise ValueError("redshift_weights needs one weight for each source_redshift")
        return self

    @property
    def redshifts(self) -> tuple[float, ...]:
        redshift = self.source_redshift or PAPER_REDSHIFT
        return redshift if isinstance(redshift, tuple) else (redshift,)

    @property
    def weights(self) -> tuple[float, ...]:
        """The share of the bursts at each of `redshifts`, summing to 1."""
        weights = self.redshift_weights or (1.0,) * len(self.redshifts)
        return tuple(weight / sum(weights) for weight in weights)

    @property
    def mean_redshift(self) -> float:
        return sum(z * weight for z, weight in zip(self.redshifts, self.weights, strict=True))
