import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from grbsearch.fit.kernel.poisson import binned_likelihood
from grbsearch.fit.kernel.space import model_space
from grbsearch.fit.model import Model, prior_name
from grbsearch.fit.settings import Prior, Priors, distribution
from grbsearch.followup.kernel.paired import paired_parameters, paired_target, with_starts
from grbsearch.followup.kernel.unbinned import unbinned_likelihood
from tests.followup.simulated import PRIORS, draw_burst, lensed

CURVE = draw_burst([lensed()], 0).curves["user"]
MILD = Prior(kind="log_uniform", low=0.5, high=2)
PAIRED = [
    (Model("fred", 2), "peak", PRIORS.delay),
    (Model("fred", 2), "start", Prior(kind="log_uniform", low=0.01, high=0.6)),
    (Model("fredx_sg", 2, background="linear"), "peak", PRIORS.delay),
    (Model("fred", 4), "peak", Prior(kind="gaussian", low=0, high=0.6, mean=0.3, sigma=0.2)),
    (Model("fredx", 4), "start", PRIORS.delay),
]


def paired(model, anchor, delay):
    priors = PRIORS.model_copy(update={"delay": delay, "gamma": MILD, "nu": MILD}).resolved(0, 1)
    target = paired_target(model, priors, 0, 1, binned_likelihood(CURVE, model), anchor)
    cube = np.random.default_rng(1).random((300, target.space.n_dim))
    return priors, pickle.loads(pickle.dumps(target)), cube


@pytest.mark.parametrize("case", PAIRED)
def test_the_fair_nulls_density_is_the_product_of_its_stated_priors(case):
    model = case[0]
    priors, target, cube = paired(*case)
    names = paired_parameters(model)
    point = target.space.points(cube[:5])
    ln_density, rows = target.space.decode(point)[0], target.space.parameters(point)
    stated = sum(
        distribution(getattr(priors, prior_name(n.replace("offset", "delay")))).logpdf(values)
        for n, values in zip(names, rows.T, strict=True)
    )
    orderings = (model.n_pulses // 2) * max(model.n_residuals, 1)
    steps = 1e-6 * np.eye(len(names))
    for k in range(len(point)):
        change = np.subtract(*(target.space.parameters(point[k] + s) for s in (steps, -steps)))
        ln_volume = np.linalg.slogdet(change / 2e-6)[1]
        assert ln_density[k] == pytest.approx(stated[k] + ln_volume + np.log(orderings), abs=0.01)


@pytest.mark.parametrize("case", PAIRED)
def test_the_fair_null_is_free_pulses_one_offset_apart(case):
    model, anchor, delay = case
    _, target, cube = paired(*case)
    rows = target.space.from_cube(cube)[1]
    samples = with_starts(dict(zip(paired_parameters(model), rows.T, strict=True)), model, anchor)
    assert stats.kstest(samples["offset"], distribution(delay).cdf).pvalue > 1e-3
    assert stats.kstest(samples["start_1"], distribution(PRIORS.start).cdf).pvalue > 1e-3
    free = binned_likelihood(CURVE, model)(np.column_stack([samples[n] for n in model.parameters]))
    np.testing.assert_allclose(target.likelihood(rows)[0], free[0], rtol=1e-8)
    np.testing.assert_allclose(target.evaluate(target.space.points(cube))[1], free[0], rtol=1e-5)


def test_each_later_block_of_the_fair_null_has_a_density_of_its_own():
    _, target, cube = paired(Model("fred_sg", 2), "peak", PRIORS.delay)
    points = target.space.points(cube)
    ln_prior, _, by_column = target.evaluate(points)
    np.testing.assert_allclose(by_column.sum(axis=1) + np.log(2), ln_prior)
    first, partner = (slice(*edges) for edges in target.space.blocks[1:3])
    points[:, first] = points[::-1, first]
    np.testing.assert_allclose(target.evaluate(points)[2][:, partner], by_column[:, partner])


def test_the_peak_offset_lies_between_the_maxima_of_fredx_pulses():
    first = {"start_1": 0.1, "tau_1": 0.05, "xi_1": 2.0, "gamma_1": 0.7, "nu_1": 2.0}
    second = {"tau_2": 0.2, "xi_2": 0.5, "gamma_2": 3.0, "nu_2": 1.0, "offset": 0.4}
    values, times = with_starts(first | second, Model("fredx", 2), "peak"), np.linspace(0, 1, 10001)
    peaks = [
        times[_pulse(times, *(values[f"{n}_{k}"] for n in _FREDX), normalise=False).argmax()]
        for k in (1, 2)
    ]
    assert peaks[1] - peaks[0] == pytest.approx(0.4, abs=2e-4)


_FREDX = ("start", "tau", "xi", "gamma", "nu")


def _pulse(times, start, tau, xi, gamma=1.0, nu=1.0, normalise=True):
    def exponent(age):
        return -((xi * age / tau) ** gamma) - (xi * tau / age) ** nu

    peak = tau * (nu / gamma * xi ** (nu - gamma)) ** (1 / (gamma + nu))
    with np.errstate(over="ignore"):
        return np.exp(exponent(np.maximum(times - start, 1e-30)) - normalise * exponent(peak))


def _rate(times, p, model):
    def signal(t):
        total = 0.0
        for k in range(1, model.n_pulses + 1):
            shape = [p[f"{name}_{k}"] for name in _FREDX if f"{name}_{k}" in p]
            total += p[f"amplitude_{k}"] * _pulse(t, *shape)
            if model.n_residuals:
                r = {
                    n: p[f"residual_{n}_{k}"]
                    for n in ("time", "amplitude", "tau", "omega", "phase")
                }
                envelope = r["amplitude"] * np.exp(-(((t - r["time"]) / r["tau"]) ** 2))
                total += envelope * np.cos(r["omega"] * t + r["phase"])
        return total

    echo = p["echo_amplitude"] * signal(times - p["delay"]) if model.lensed else 0
    return p["background"] * (1 + p.get("slope", 0) * (times - 0.5)) + signal(times) + echo


@pytest.mark.parametrize(
    "model", [Model("fred", 2), Model("fredx", 1, True, "linear"), Model("fred_sg", 1, True)]
)
def test_the_unbinned_likelihood_matches_a_direct_sum_and_integral(model):
    rng, spans = np.random.default_rng(2), [(0.0, 0.45), (0.55, 1.0)]
    times = np.sort(np.r_[rng.uniform(*spans[0], 150), rng.uniform(*spans[1], 151)])
    small = Prior(kind="log_uniform", low=1, high=5)
    priors = Priors(
        background=Prior(low=15, high=30), amplitude=PRIORS.amplitude, residual_amplitude=small
    )
    rows = model_space(model, priors, 0, 1).from_cube(rng.random((12, len(model.parameters))))[1]
    ln_l = unbinned_likelihood(times, spans, model, 0.01, 1e-3)(rows)[0]
    for row, found in zip(rows, ln_l, strict=True):
        p = dict(zip(model.parameters, row, strict=True))
        starts = [p[n] + d for n in p if n.startswith("start") for d in (0, p.get("delay", 0))]
        near = np.add.outer(starts, np.geomspace(1e-10, 1, 40_000)).ravel()
        expected = 0.0
        for first, last in spans:
            grid = np.unique(np.r_[np.linspace(first, last, 50_000), np.clip(near, first, last)])
            expected += integrate.trapezoid(_rate(grid, p, model), grid) / 0.01
        direct = np.log(_rate(times, p, model)).sum() - expected
        assert found == pytest.approx(direct, rel=2e-6, abs=2e-3)


def test_a_spike_between_photons_pays_for_its_counts():
    likelihood = unbinned_likelihood(np.array([0.2, 0.8]), [(0, 1)], Model(), 0.01, 1e-3)
    tau, xi, height = 1e-3, 1e3, 1e5
    quiet, spike = likelihood(np.array([[1, 0.5, a, tau, xi] for a in (1e-12, height)]))[0]
    assert quiet - spike == pytest.approx(height * tau * np.sqrt(np.pi / xi) / 0.01, rel=1e-3)


def test_a_rate_below_zero_between_photons_is_impossible():
    likelihood = unbinned_likelihood(np.array([0.2, 0.8]), [(0, 1)], Model("fred_sg"), 0.01, 1e-3)
    rows = np.array([[1, 0.1, 1, 0.01, 1, 0.5, a, 0.01, 1e-3, np.pi] for a in (0.9, 1.1)])
    assert list(np.isfinite(likelihood(rows)[0])) == [True, False]


def test_the_unbinned_data_grow_with_photons_and_not_with_time():
    def size(n_photons, seconds):
        times = np.linspace(0, seconds, n_photons)
        return len(pickle.dumps(unbinned_likelihood(times, [(0, seconds)], Model(), 0.01, 1e-3)))

    assert size(1000, 1.0) == size(1000, 1e4)
    growth = [b - a for a, b in pairwise(size(n, 1.0) for n in (8000, 16000, 24000))]
    assert growth[0] == pytest.approx(growth[1], rel=0.01)
