"""Bursts drawn photon by photon from FRED pulses, by code that the fits do not share."""

import numpy as np

from grbsearch.core.lightcurve import Burst, LightCurve, PhotonList
from grbsearch.fit.model import Model
from grbsearch.fit.request import FitRequest
from grbsearch.fit.settings import FitSettings, Prior, Priors

DELAY, ECHO = 0.4, 0.7
WIDTH = 0.01
SETTINGS = FitSettings(sampler="slice", n_live=80, target_error=0.03, n_samples=1500)
PRIORS = Priors(
    start=Prior(low=0, high=0.7),
    delay=Prior(low=0, high=0.6),
    tau=Prior(kind="log_uniform", low=3e-3, high=1),
    xi=Prior(kind="log_uniform", low=0.03, high=30),
    amplitude=Prior(kind="log_uniform", low=1, high=1e3),
)


def fred(times, start, peak_rate, tau, xi):
    age = np.maximum(times - start, 1e-12)
    return peak_rate * np.exp(-xi * (age / tau + tau / age - 2))


def lensed(peak_rate=5000.0, delay=DELAY, echo=ECHO):
    return [(0.1, peak_rate, 0.04, 1.0), (0.1 + delay, echo * peak_rate, 0.04, 1.0)]


def draw_burst(pulses_by_channel, seed, background=500.0):
    """One second of data from two detectors, which see 60% and 40% of the photons."""
    rng = np.random.default_rng(seed)
    edges, arrivals = np.linspace(0, 1, round(1 / WIDTH) + 1), []
    for pulses in pulses_by_channel:
        ceiling = background + sum(pulse[1] for pulse in pulses)
        times = rng.random(rng.poisson(ceiling))
        rate = background + sum(fred(times, *pulse) for pulse in pulses)
        arrivals.append(times[rng.random(times.size) * ceiling < rate])
    counts = np.array([np.histogram(times, edges)[0] for times in arrivals])
    curve = LightCurve(edges[:-1], edges[1:], counts, np.ones(counts.shape, dtype=bool))
    times = np.concatenate(arrivals)
    channels = np.repeat(np.arange(len(arrivals)) + 1, [len(a) for a in arrivals])
    order, detectors = np.argsort(times), (rng.random(times.size) > 0.6).astype(int)
    coverage = {0: ((0.0, 1.0),), 1: ((0.0, 1.0),)}
    photons = PhotonList(times[order], channels[order], detectors, coverage, (0, 1), len(arrivals))
    return Burst(1, {"user": curve}, photons=photons)


def with_quiet_margins(curve, seed=0):
    """Two seconds of background on each side, as a blind search needs."""
    quiet = np.random.default_rng(seed).poisson(5, (curve.n_channels, 400))
    counts = np.concatenate([quiet[:, :200], curve.counts, quiet[:, 200:]], axis=1)
    edges = np.linspace(-2, 3, 501)
    return LightCurve(edges[:-1], edges[1:], counts, np.ones(counts.shape, dtype=bool))


def request(channel, *, lensed, shape="fred", priors=PRIORS):
    return FitRequest(
        "user", (0, 1), None, channel, Model(shape, 1 if lensed else 2, lensed), priors
    )
