"""What a campaign can set about the screen."""

from pydantic import Field

from grbsearch.core.settings import Section


class ScreenSettings(Section):
    """The autocorrelation screen, which picks the bursts and lags that are worth examining."""

    min_delay: float = Field(0.01, gt=0)
    """The shortest delay searched, in seconds. A delay also spans at least two bins."""
    min_significance: float = Field(4.0, gt=0)
    """How far a peak of the band-passed autocorrelation must stand above the noise, in σ."""
    min_gain: float = Field(1.0, ge=0)
    """How much simpler the light curve must become when the echo is taken out, in nats."""
    max_lags: int = Field(3, ge=1)
    """How many lags are kept for each burst."""
