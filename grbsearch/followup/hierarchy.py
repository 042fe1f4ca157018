"""Learn a population of pulses from the posteriors of many bursts.

A burst's likelihood for the population is the mean, over its posterior samples, of the
population's density divided by the prior that it was fitted with. Expectation–maximisation finds
the peak of their product, so measurement errors do not pass for scatter.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from grbsearch.core.errors import DataError
from grbsearch.core.lightcurve import Floats
from grbsearch.fit.model import PULSE_PARAMETERS, Model
from grbsearch.fit.result import FitResult
from grbsearch.fit.settings import distribution
from grbsearch.followup.learned import FEATURES, Fold, PriorFile, PulsePopulation, pulse_features

LEAST_BURSTS, LEAST_MULTI_PULSE = 20, 10

_SAMPLES = 1000
_FOLDS = 10
_MAX_ROUNDS, _SETTLED = 500, 5e-4
# One made-up pulse with this variance keeps a covariance from collapsing onto single samples.
_GUARD = 0.5

_Parameters = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Member:
    """For each posterior sample of a burst, the pulses' mean features and their scatter."""

    n_pulses: int
    centres: Floats
    scatters: Floats
    ln_prior: Floats

    @classmethod
    def of_fit(cls, fit: FitResult, model: Model) -> "Member":
        """From a fit of the summed channels."""
        samples = {name: np.resize(values, _SAMPLES) for name, values in fit.samples.items()}
        features = pulse_features(samples, model.n_pulses, model.pulse, fit.summary.reference_width)
        ln_prior = np.zeros(_SAMPLES)
        for name in PULSE_PARAMETERS[model.pulse][1:]:
            prior = getattr(fit.priors, name)
            for k in range(model.n_pulses):
                values = np.clip(samples[f"{name}_{k + 1}"], prior.low, prior.high)
                ln_prior += distribution(prior).logpdf(values) + np.log(values)
        return cls.of_features(features, ln_prior)

    @classmethod
    def of_features(cls, features: Floats, ln_prior: Floats) -> "Member":
        centres = features.mean(axis=1)
        offsets = features - centres[:, None]
        scatters = np.einsum("ski,skj->sij", offsets, offsets).reshape(len(features), -1)
        return cls(features.shape[1], centres, scatters, ln_prior)


def learn_priors(members: Mapping[int, Member]) -> PriorFile:
    """The population of these bursts, by trigger, and again without each tenth of them."""
    multi = sum(member.n_pulses > 1 for member in members.values())
    if len(members) < LEAST_BURSTS or multi < LEAST_MULTI_PULSE:
        raise DataError(
            f"{len(members)} bursts have usable fits, {multi} of them with several pulses. "
            f"Learning needs {LEAST_BURSTS} and {LEAST_MULTI_PULSE}: raise followup.sample.bursts."
        )
    whole = _maximise(list(members.values()))
    # Dealing in this order spreads the bursts that show likeness evenly over the folds.
    order = sorted(members, key=lambda trigger: (members[trigger].n_pulses, trigger))
    groups = [sorted(order[k::_FOLDS]) for k in range(_FOLDS)]
    parts = [
        _maximise([member for t, member in members.items() if t not in group]) for group in groups
    ]
    spreads = np.array([(m, np.sqrt(np.diag(b)), np.sqrt(np.diag(w))) for m, b, w in parts])
    errors = np.sqrt((_FOLDS - 1) * spreads.var(axis=0)).round(4).tolist()
    return PriorFile(
        features=FEATURES[: len(whole[0])],
        population=_population(whole),
        errors=dict(zip(("mean", "between", "within"), errors, strict=True)),
        pulses=sum(member.n_pulses for member in members.values()),
        multi_pulse_bursts=multi,
        folds=tuple(
            Fold(left_out=tuple(group), population=_population(part))
            for group, part in zip(groups, parts, strict=True)
        ),
        bursts=len(members),
    )


def _population(parameters: _Parameters) -> PulsePopulation:
    mean, between, within = parameters
    matrices = [((m + m.T) / 2).round(6).tolist() for m in (between, within)]
    return PulsePopulation(mean=mean.round(6).tolist(), between=matrices[0], within=matrices[1])


def _maximise(members: Sequence[Member]) -> _Parameters:
    stacks = [
        Member(
            n_pulses,
            *(
                np.array([getattr(m, field) for m in members if m.n_pulses == n_pulses])
                for field in ("centres", "scatters", "ln_prior")
            ),
        )
        for n_pulses in sorted({member.n_pulses for member in members})
    ]
    typical = np.median([np.median(member.centres, axis=0) for member in members], axis=0)
    current = typical, 2 * np.eye(len(typical)), np.eye(len(typical))
    for _ in range(_MAX_ROUNDS):
        previous, current = current, _improve(stacks, *current)
        if max(np.abs(a - b).max() for a, b in zip(previous, current, strict=True)) < _SETTLED:
            break
    return current


def _improve(
    stacks: Sequence[Member], mean: Floats, between: Floats, within: Floats
) -> _Parameters:
    """One round. Each stack holds all the bursts with one number of pulses."""
    identity = np.eye(len(mean))
    shift, about_mean, about_bursts = np.zeros(len(mean)), _GUARD * identity, _GUARD * identity
    n_bursts = n_pulses = 0
    for stack in stacks:
        n, count, offsets = stack.n_pulses, len(stack.centres), stack.centres - mean
        precision = np.linalg.inv(between + within / n)
        distances = np.einsum("bsi,bsi->bs", offsets @ precision, offsets)
        distances += stack.scatters @ np.linalg.inv(within).ravel()
        ln_weights = -distances / 2 - stack.ln_prior
        weights = np.exp(ln_weights - ln_weights.max(axis=1, keepdims=True))
        weights = (weights / weights.sum(axis=1, keepdims=True)).ravel()
        offsets = offsets.reshape(-1, len(mean))
        squares = (offsets.T * weights) @ offsets
        # Given a sample, the burst's own mean is Gaussian about mean + gain × offset.
        gain = between @ precision
        rest = identity - gain
        doubt = count * rest @ between
        shift += gain @ (weights @ offsets)
        about_mean = about_mean + gain @ squares @ gain.T + doubt
        scatter = (weights @ stack.scatters.reshape(len(weights), -1)).reshape(identity.shape)
        about_bursts = about_bursts + scatter + n * (rest @ squares @ rest.T + doubt)
        n_bursts, n_pulses = n_bursts + count, n_pulses + n * count
    shift /= n_bursts
    about_mean = about_mean - n_bursts * np.outer(shift, shift)
    return mean + shift, about_mean / (n_bursts + 1), about_bursts / (n_pulses + 1)
