"""The models and their likelihood, written from the formulas in plain NumPy and SciPy."""

import numpy as np
from scipy import stats

from grbsearch.core.lightcurve import LightCurve
from grbsearch.fit.model import prior_name


def fred(age, tau, xi):
    return np.exp(-xi * (age / tau + tau / age - 2))


def fredx(age, tau, xi, gamma, nu):
    def depth(ln_x):
        return np.exp(gamma * (np.log(xi) + ln_x)) + np.exp(nu * (np.log(xi) - ln_x))

    ln_peak = (np.log(nu / gamma) + (nu - gamma) * np.log(xi)) / (gamma + nu)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(np.exp(np.minimum(depth(ln_peak) - depth(np.log(age / tau)), 0)))


def signal(model, p, t):
    total = np.zeros_like(t)
    for k in range(1, model.n_pulses + 1):
        age = t - p[f"start_{k}"]
        form = [p[name] for name in model.groups[k][2:]]
        pulse = {"fred": fred, "fredx": fredx}[model.pulse]
        total[age > 0] += p[f"amplitude_{k}"] * pulse(age[age > 0], *form)
        if model.n_residuals:
            centre, height, tau, omega, phase = (p[n] for n in model.groups[model.n_pulses + k])
            total += height * np.exp(-(((t - centre) / tau) ** 2)) * np.cos(omega * t + phase)
    return total


def rates(curve, model, p):
    """Counts per reference bin at 8 times in each bin, and each bin's width in reference bins."""
    valid = curve.select(curve.valid[0])
    first, last = valid.start[0], valid.stop[-1]
    exposure = curve.widths / np.sort(valid.widths)[(valid.n_bins - 1) // 2]
    across = np.where(exposure > 1.5, curve.widths, 0)[:, None] * (np.arange(8) - 3.5) / 8
    t = curve.centres[:, None] + across
    rate = p["background"] * (1 + p.get("slope", 0) * (t - (first + last) / 2) / (last - first))
    rate += signal(model, p, t)
    if model.lensed:
        rate += p["echo_amplitude"] * signal(model, p, t - p["delay"])
    return rate, exposure


def counts(curve, model, p):
    rate, exposure = rates(curve, model, p)
    return rate.mean(axis=1) * exposure


def ln_likelihood(curve, model, p):
    valid = curve.valid[0]
    if (rates(curve, model, p)[0][valid] <= 0).any():
        return -np.inf
    return stats.poisson.logpmf(curve.counts[0], counts(curve, model, p))[valid].sum()


def at_quantiles(model, priors, shares):
    values = {}
    for name, share in zip(model.parameters, shares, strict=False):
        prior = getattr(priors, prior_name(name))
        if prior.kind == "log_uniform":
            values[name] = prior.low * (prior.high / prior.low) ** share
        else:
            values[name] = prior.low + (prior.high - prior.low) * share
    return values


def observed(model, p, seed, n_bins=100):
    """One second of even bins, with counts drawn from the model."""
    edges = np.linspace(0, 1, n_bins + 1)
    blank = np.zeros((1, n_bins), dtype=int)
    means = counts(LightCurve(edges[:-1], edges[1:], blank, blank == 0), model, p)
    return LightCurve(
        edges[:-1], edges[1:], np.random.default_rng(seed).poisson(means)[None], blank == 0
    )


PULSE = {"background": 20, "start_1": 0.1, "amplitude_1": 80, "tau_1": 0.05, "xi_1": 1.0}
LENS = {**PULSE, "delay": 0.4, "echo_amplitude": 0.7}
