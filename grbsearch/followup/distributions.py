"""Priors as scipy distributions."""

from functools import lru_cache
from typing import Any

from scipy import stats

from grbsearch.fit.settings import Prior


@lru_cache(maxsize=256)
def distribution(prior: Prior) -> Any:
    if prior.mean is not None and prior.sigma is not None:
        low, high = ((end - prior.mean) / prior.sigma for end in (prior.low, prior.high))
        return stats.truncnorm(low, high, prior.mean, prior.sigma)
    if prior.kind == "log_uniform":
        return stats.loguniform(prior.low, prior.high)
    return stats.uniform(prior.low, prior.high - prior.low)
