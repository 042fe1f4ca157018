"""A population of pulses as a prior: the prior file, and fits that use it.

Each pulse has features x: the logarithms of its peak rate, width and asymmetry. A burst has its
own mean μ ~ N(mean, between), and its pulses scatter about that, x ~ N(μ, within).
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import SUMMED, Burst, Floats
from grbsearch.core.settings import Section
from grbsearch.fit.kernel.grid import frame_of
from grbsearch.fit.model import PULSE_PARAMETERS
from grbsearch.fit.request import FitRequest
from grbsearch.fit.result import FitResult
from grbsearch.fit.run import Problem, binned_problem, solve
from grbsearch.fit.sampling.target import Target
from grbsearch.fit.settings import FitSettings, Prior
from grbsearch.followup.kernel.likeness import times_gaussian

FEATURES = ("ln_peak_rate", "ln_width", "ln_xi", "ln_gamma", "ln_nu")
"""In counts/s of all channels together, and in seconds. The last two are FRED-X's alone."""

Matrix = tuple[tuple[float, ...], ...]

_MASS_DRAWS = 100_000
_LEAST_MASS = 0.01


class PulsePopulation(Section):
    """The mean of the features, and their covariances between bursts and within one."""

    mean: tuple[float, ...]
    between: Matrix
    within: Matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = len(self.mean)
        for name, rows in (("between", self.between), ("within", self.within)):
            if len(rows) != size or any(len(row) != size for row in rows):
                raise ValueError(f"{name} must have {size} rows of {size} numbers, as mean has")
            matrix = np.array(rows)
            if not (size and np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0):
                raise ValueError(f"{name} must be symmetric and positive definite")
        return self

    def of_pulses(self, n_pulses: int, n_features: int) -> tuple[Floats, Floats]:
        """The mean and covariance of the first features of a burst's pulses, laid end to end."""
        between, within = (
            np.array(m)[:n_features, :n_features] for m in (self.between, self.within)
        )
        covariance = np.kron(np.ones((n_pulses, n_pulses)), between)
        covariance += np.kron(np.eye(n_pulses), within)
        return np.tile(self.mean[:n_features], n_pulses), covariance


class Fold(Section):
    """The population as learned without some of the bursts, for use on just those."""

    left_out: tuple[int, ...] = Field(min_length=1)
    population: PulsePopulation


class PriorFile(Section):
    """What `grbsearch learn-priors` writes. The folds together name every burst that was used."""

    format_version: Literal[1] = 1
    campaign: str = ""
    fair_sample: bool = False
    features: tuple[str, ...]
    population: PulsePopulation
    errors: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    """Jackknife errors of the mean, and of the standard deviations between and within bursts."""
    pulses: int = 0
    multi_pulse_bursts: int = 0
    not_used: dict[int, str] = Field(default_factory=dict)
    folds: tuple[Fold, ...] = Field(min_length=2)
    """Last in the file and required, so that a file that was cut short is refused."""
    bursts: int

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.features not in (FEATURES[:3], FEATURES):
            raise ValueError(f"features must be the first three, or all, of {', '.join(FEATURES)}")
        populations = [self.population, *(fold.population for fold in self.folds)]
        if any(len(population.mean) != len(self.features) for population in populations):
            raise ValueError("every mean must have one number for each feature")
        if not len(self.triggers) == len(set(self.triggers)) == self.bursts:
            raise ValueError(f"the folds must leave out each of the {self.bursts} bursts once")
        return self

    @property
    def pulse(self) -> str:
        """The shape that was learned from."""
        return "fredx" if self.features == FEATURES else "fred"

    @property
    def triggers(self) -> list[int]:
        return sorted(trigger for fold in self.folds for trigger in fold.left_out)

    def for_burst(self, trigger: int) -> PulsePopulation:
        """A population that this burst did not inform."""
        folds = (fold.population for fold in self.folds if trigger in fold.left_out)
        return next(folds, self.population)


def ln_width_over_tau(xi: Floats) -> Floats:
    """Of a FRED pulse, at half its maximum."""
    half = math.log(2) / (2 * xi)
    return 0.5 * np.log(4 * half * (half + 2))


def pulse_features(
    samples: Mapping[str, Floats], n_pulses: int, shape: str, reference_width: float
) -> Floats:
    """Shape (samples, pulses, features). The map from the parameters' logarithms keeps volumes."""
    names = PULSE_PARAMETERS[shape][1:]
    ln = np.log([[samples[f"{name}_{k + 1}"] for name in names] for k in range(n_pulses)])
    ln[:, 0] -= math.log(reference_width)
    ln[:, 1] += ln_width_over_tau(np.exp(ln[:, 2]))
    return ln.transpose(2, 0, 1)


def fit_learned(
    burst: Burst,
    request: FitRequest,
    settings: FitSettings,
    seed: int,
    *,
    population: PulsePopulation,
) -> FitResult:
    """`request`, with its pulses drawn from `population` inside the ranges of its own priors."""
    return solve(learned_problem(burst, request, population), settings, seed, request.effort)


def learned_problem(burst: Burst, request: FitRequest, population: PulsePopulation) -> Problem:
    model, curve = request.model, request.curve(burst)
    names = PULSE_PARAMETERS[model.pulse][1:][: len(population.mean)]
    stated = {name: getattr(request.priors, name) for name in names}
    flat = {
        name: Prior(kind="log_uniform", low=prior.low or 1e-9 * prior.high, high=prior.high)
        for name, prior in stated.items()
    }
    problem = binned_problem(curve, model, request.priors.model_copy(update=flat))

    mean, covariance = population.of_pulses(model.n_pulses, len(names))
    share = 1 if request.channel == SUMMED else 1 / burst.curves[request.source].n_channels
    mean[:: len(names)] += math.log(share * frame_of(curve).reference_width)
    low, high = np.log([[prior.low, prior.high] for prior in flat.values()]).T
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, _MASS_DRAWS)
    draws = draws.reshape(_MASS_DRAWS, model.n_pulses, len(names))
    draws[..., 1] -= ln_width_over_tau(np.exp(draws[..., 2]))
    mass = ((draws > low) & (draws < high)).all(axis=(1, 2)).mean()
    if mass < _LEAST_MASS:
        raise DataError(
            f"only {mass:.1%} of the learned population lies in the ranges of this burst's priors "
            f"on {', '.join(names)}: it was learned from bursts of another kind"
        )
    ln_factor = model.n_pulses * np.log(high - low).sum() - math.log(mass)
    likelihood = times_gaussian(problem.likelihood, model, mean, covariance, ln_factor)
    return replace(problem, target=Target(problem.target.space, likelihood))
