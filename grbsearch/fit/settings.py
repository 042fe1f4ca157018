"""The priors of a fit, and how hard its sampler works."""

import math
from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from grbsearch.core.lightcurve import Floats
from grbsearch.core.settings import Section

# A Gaussian cut further out than this has a mass that cannot be computed accurately.
_MAX_SIGMAS_OUTSIDE = 5


class Prior(Section):
    """The prior of one parameter, normalised between `low` and `high`."""

    kind: Literal["uniform", "log_uniform", "gaussian"] = "uniform"
    """The form of the density."""
    low: float
    """The smallest value."""
    high: float
    """The largest value."""
    mean: float | None = None
    """The centre of a `gaussian`."""
    sigma: float | None = Field(default=None, gt=0)
    """The standard deviation of a `gaussian`, before it is cut at `low` and `high`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be less than high")
        if self.kind == "log_uniform" and self.low <= 0:
            raise ValueError("a log_uniform prior needs low above 0")
        if self.kind != "gaussian":
            if self.mean is not None or self.sigma is not None:
                raise ValueError("mean and sigma need kind: gaussian")
        elif self.mean is None or self.sigma is None:
            raise ValueError("a gaussian prior needs mean and sigma")
        elif max(self.low - self.mean, self.mean - self.high) > _MAX_SIGMAS_OUTSIDE * self.sigma:
            raise ValueError("the mean is too far outside [low, high]: move it, or widen sigma")
        return self

    def ln_mass(self, edges: Floats) -> Floats:
        """Of each cell between `edges`."""
        return np.log(np.maximum(np.diff(distribution(self).cdf(edges)), 1e-300))


@lru_cache(maxsize=256)
def distribution(prior: Prior) -> Any:
    """The prior as a scipy distribution."""
    from scipy import stats  # Slow to import, and reading a campaign does without it.

    if prior.mean is not None and prior.sigma is not None:
        low, high = ((end - prior.mean) / prior.sigma for end in (prior.low, prior.high))
        return stats.truncnorm(low, high, prior.mean, prior.sigma)
    if prior.kind == "log_uniform":
        return stats.loguniform(prior.low, prior.high)
    return stats.uniform(prior.low, prior.high - prior.low)


def log_uniform(low: float, high: float) -> Prior:
    return Prior(kind="log_uniform", low=float(low), high=float(high))


_SIGNED = ("slope", "start", "residual_time", "residual_phase")


class Priors(Section):
    """A prior for each parameter. All the pulses of a model share them.

    Counts are per reference bin: a bin of the median width among those fitted.
    """

    background: Prior = log_uniform(0.1, 1e3)
    """Counts per reference bin, at the middle of the window."""
    slope: Prior = Prior(low=-0.5, high=0.5)
    """The change of a linear background across the window, as a fraction of `background`."""
    start: Prior | None = None
    """When a pulse starts, in seconds. By default, uniform over the window."""
    amplitude: Prior = log_uniform(1, 1e5)
    """A pulse's peak, in counts per reference bin."""
    tau: Prior = log_uniform(1e-3, 1e3)
    """A pulse's time scale, in seconds."""
    xi: Prior = log_uniform(1e-3, 1e3)
    """A pulse's asymmetry: small values rise fast and decay slowly."""
    gamma: Prior = log_uniform(0.1, 10)
    """The exponent of a FRED-X pulse's decay."""
    nu: Prior = log_uniform(0.1, 10)
    """The exponent of a FRED-X pulse's rise."""
    delay: Prior | None = None
    """The echo's delay, in seconds. By default, uniform from 0 to the window's length."""
    echo_amplitude: Prior = Prior(low=0.2, high=1.4)
    """The echo's flux over the first image's, 1/r."""
    residual_time: Prior | None = None
    """The centre of a sine-Gaussian residual, in seconds. By default, the prior of `start`."""
    residual_amplitude: Prior = log_uniform(1, 1e3)
    """The height of a residual's envelope, in counts per reference bin."""
    residual_tau: Prior = log_uniform(1e-3, 1e3)
    """The width of a residual's envelope, in seconds."""
    residual_omega: Prior = log_uniform(1e-3, 1e3)
    """A residual's angular frequency, in radians per second."""
    residual_phase: Prior = Prior(low=-math.pi, high=math.pi)
    """A residual's phase at time zero, in radians."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, prior in self:
            if prior is not None and name not in _SIGNED and prior.low < 0:
                raise ValueError(f"{name} cannot be negative: set {name}.low to 0 or more")
        return self

    def resolved(self, first: float, last: float) -> "Priors":
        """These priors, with those left open derived from the window [first, last]."""
        start = self.start or Prior(low=first, high=last)
        return self.model_copy(
            update={
                "start": start,
                "delay": self.delay or Prior(low=0, high=last - first),
                "residual_time": self.residual_time or start,
            }
        )


class FitSettings(Section):
    """How each fit is sampled and integrated."""

    sampler: Literal["auto", "multinest", "slice"] = "auto"
    """`auto` is MultiNest where it is installed, and otherwise the built-in slice sampler."""
    ranks: int = Field(default=1, ge=1)
    """MPI ranks, and so CPUs, for each MultiNest fit."""
    n_live: int | None = Field(default=None, ge=50, le=20_000)
    """Live points of the first nested-sampling runs. By default 60 to 150, as the fit needs."""
    target_error: float = Field(default=0.01, gt=0)
    """The error of ln Z that importance sampling aims for. Quick fits aim for five times this."""
    max_error: float = Field(default=0.3, gt=0)
    """A fit whose error of ln Z stays above this is flagged. Quick fits are allowed twice this."""
    max_escalations: int = Field(default=2, ge=0, le=6)
    """How often a doubtful fit is sampled again, each time with as many runs again."""
    n_samples: int = Field(default=4000, ge=100)
    """Posterior samples kept. Quick fits keep a quarter of this."""
    time_limit: float | None = Field(default=None, gt=0)
    """Seconds after which a fit stops with an error. By default there is no limit."""
