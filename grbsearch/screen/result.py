"""What the screen finds in one burst."""

from dataclasses import dataclass
from math import nan


@dataclass(frozen=True)
class Lag:
    """A peak of the autocorrelation that could be an echo."""

    delay: float
    significance: float
    """The peak's height over the counting noise, in σ."""
    source: str
    """A key of `Burst.curves`."""
    scale: float
    """The time scale of the structure that repeats, in seconds."""
    echo_amplitude: float
    """Second image over first, roughly."""
    gain: float
    """How much simpler the light curve is without this echo, in nats."""
    channel_significance: tuple[float, ...] = ()
    """Only in results of format 1."""

    def is_apart_from(self, other: "Lag") -> bool:
        return abs(self.delay - other.delay) > max(self.scale, other.scale)


@dataclass(frozen=True)
class ScreenResult:
    """Whether a burst goes on, why, and the paper's statistic, which decides nothing."""

    passed: bool
    reason: str
    lags: tuple[Lag, ...] = ()
    """Best first."""
    searched: bool = True
    """False if the data were too few to search, so that the burst is not a trial."""
    delay_range: tuple[float, float] = (nan, nan)
    """The shortest and longest delay that the record could show."""
    burst_significance: float = nan
    """Of the brightest emission episode, in σ."""
    paper_sigma: float = nan
    paper_lag: float = nan
    paper_sigma_by_channel: tuple[float, ...] = ()
    paper_lag_by_channel: tuple[float, ...] = ()
    paper_source: str = ""
    paper_window: tuple[float, float] = (nan, nan)
    """With `paper_source`, the stretch of data behind the paper's statistic."""
