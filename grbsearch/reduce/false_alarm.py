"""The paper's false-alarm probability."""

from math import log

from scipy.special import expit


def false_alarm_probability(ln_bf: float, trials: int = 1) -> float:
    """1 / (1 + BF/N): the null's posterior probability, with prior odds of 1/N for a lens.

    It trusts the priors behind the Bayes factor. `grbsearch calibrate` measures the rate.
    """
    return float(expit(log(trials) - ln_bf))
