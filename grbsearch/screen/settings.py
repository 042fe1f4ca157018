"""What a campaign can set about the screen."""

from pydantic import Field

from grbsearch.core.settings import Section


class ScreenSettings(Section):
    """The autocorrelation screen, which picks the bursts and lags that are worth examining."""

    min_delay: float = Field(0.01, gt=0)
    """The shortest delay searched, in seconds. A delay also spans at least two bins."""
    min_significance: float | None = Field(None, gt=0)
    """Drop lags whose peak stands less than this many σ above the counting noise. By default,
    none is dropped."""
    min_gain: float | None = Field(None, ge=0)
    """Drop lags whose peak is worth less than this, in nats. By default, none is dropped."""
    max_lags: int = Field(8, ge=1)
    """How many lags are judged in each burst."""
