"""What a fit gives back."""

from dataclasses import dataclass, field

from grbsearch.core.errors import GrbsearchError
from grbsearch.core.lightcurve import Floats
from grbsearch.fit.settings import Priors


class FitError(GrbsearchError):
    """A fit could not be finished."""


class FitTimeout(FitError):
    """A fit reached its time limit."""


@dataclass(frozen=True)
class Diagnostics:
    """How an evidence was reached, and what its reliability was judged by."""

    estimator: str = "importance"
    """`importance` or `bridge`."""
    ess: float = 0.0
    """The effective sample size behind ln Z and the posterior samples."""
    pareto_k: float = 0.0
    """The tail index of the importance weights. Above 0.7 their mean is unstable."""
    unseen_share: float = 0.0
    """The estimated share of the evidence in modes that no run found. It is part of the error."""
    sampler_ln_z: float = 0.0
    """The nested sampler's own estimate."""
    sampler_ln_z_err: float = 0.0
    n_runs: int = 0
    """Nested-sampling runs. Any after the first two are the slice sampler's."""
    n_live: int = 0
    """Live points, added up over all nested-sampling runs."""
    escalations: int = 0
    likelihood_calls: int = 0
    flags: tuple[str, ...] = ()
    """Why the fit is unreliable, in words. Empty if it is reliable."""


@dataclass(frozen=True)
class FitSummary:
    """A fit without its samples. Parameters are named as in `Model.parameters`."""

    ln_z: float
    ln_z_err: float
    reliable: bool
    sampler: str
    seconds: float
    max_ln_l: float
    gof_p: float
    """The chance of residuals this large, in single bins or runs of them, if the model is true."""
    medians: dict[str, float] = field(default_factory=dict)
    spreads: dict[str, float] = field(default_factory=dict)
    """Half the width of each parameter's central 68% range."""
    best: dict[str, float] = field(default_factory=dict)
    """The parameters at `max_ln_l`. Draw these: the medians together need not fit the data."""
    reduced_deviance: float = 1.0
    """The Poisson deviance over its expected value, like a reduced χ²."""
    n_bins: int = 0
    reference_width: float = 0.0
    """The width in seconds of the bin that backgrounds and amplitudes are counted in."""
    diagnostics: Diagnostics = field(default_factory=Diagnostics)


@dataclass(frozen=True, eq=False)
class FitResult:
    """A fit with its equal-weight posterior samples, and its priors with none left open."""

    summary: FitSummary
    samples: dict[str, Floats]
    priors: Priors
