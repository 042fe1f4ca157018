import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from grbsearch.core.lightcurve import LightCurve
from grbsearch.fit.kernel.poisson import binned_likelihood
from grbsearch.fit.model import SHAPES, Model
from grbsearch.fit.predict import components, expected_counts
from grbsearch.fit.settings import Prior, Priors
from tests.fit import plain_model as plain

MODELS = st.builds(
    Model,
    st.sampled_from(SHAPES),
    st.integers(1, 4),
    st.booleans(),
    st.sampled_from(["constant", "linear"]),
)
WIDEST_EXPONENT = Prior(kind="log_uniform", low=1e-3, high=1e3)
PRIORS = [
    Priors().resolved(-0.5, 2),
    Priors(gamma=WIDEST_EXPONENT, nu=WIDEST_EXPONENT, slope=Prior(low=-3, high=3)).resolved(-2, 3),
]


def awkward_curve():
    """Three widths, a narrow last bin, a gap, masked bins and zero counts."""
    widths = np.repeat([0.256, 0.064, 0.005, 0.064, 0.002], [2, 3, 101, 13, 1])
    start = np.cumsum(widths) - widths - 0.7 + 0.3 * (np.arange(len(widths)) > 60)
    rng = np.random.default_rng(1)
    valid = rng.random((1, len(widths))) > 0.1
    counts = np.where(valid, rng.poisson(widths * 600), 10**6)
    return LightCurve(start, start + widths, counts, valid)


CURVE = awkward_curve()


def compiled(curve, model, p):
    return binned_likelihood(curve, model)([[p[name] for name in model.parameters]])[0][0]


@settings(max_examples=400)
@given(MODELS, st.sampled_from(PRIORS), st.integers(0, 2**32), st.sampled_from([0, 0.2, 1]))
def test_kernel_equals_the_plain_likelihood_over_the_whole_prior(model, priors, seed, extreme):
    shares, dice = np.random.default_rng(seed).random((2, len(model.parameters)))
    p = plain.at_quantiles(model, priors, np.where(dice < extreme, shares.round(), shares))
    # If a residual all but cancels the background, the last digits of its cosine decide ln L.
    assume(not 0 < plain.counts(CURVE, model, p).min() < 1e-5 * p["background"])
    expected = plain.ln_likelihood(CURVE, model, p)
    assert compiled(CURVE, model, p) == pytest.approx(expected, rel=1e-8, abs=1e-5)


def test_a_call_leaves_nothing_behind_for_the_next():
    model = Model("fredx_sg", 2, lensed=True)
    shares = np.random.default_rng(2).random((200, len(model.parameters)))
    rows = np.array([list(plain.at_quantiles(model, PRIORS[0], row).values()) for row in shares])
    likelihood = binned_likelihood(CURVE, model)
    forwards = likelihood(rows)[0]
    assert np.isinf(forwards).any() and np.isfinite(forwards).any()
    assert np.array_equal(forwards, likelihood(rows[::-1])[0][::-1])
    assert np.array_equal(forwards, pickle.loads(pickle.dumps(likelihood))(rows)[0])


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("lensed", [False, True])
def test_moving_one_parameter_at_a_time_gives_what_a_first_call_gives(rough, lensed):
    model, rng = Model("fredx_sg", 2, lensed), np.random.default_rng(3)
    priors = Priors(background=Prior(low=300, high=1e4)).resolved(-0.5, 2)
    shares = rng.uniform(0.2, 0.8, (8 * len(model.parameters), len(model.parameters)))
    for step in range(1, len(shares)):
        still = np.arange(shares.shape[1]) != step % shares.shape[1]
        shares[step, still] = shares[step - 1, still]
    rows = np.array([list(plain.at_quantiles(model, priors, row).values()) for row in shares])
    unused = pickle.dumps(binned_likelihood(CURVE, model, rough=rough))
    first_calls = [pickle.loads(unused)(row[None])[0][0] for row in rows]
    assert np.isfinite(first_calls).all()
    assert np.array_equal(pickle.loads(unused)(rows)[0], first_calls)


@pytest.mark.parametrize("brightness", [0.05, 1, 100, 1e4])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_rough_likelihood_is_close_near_the_truth(shape, brightness):
    model = Model(shape, lensed=True)
    p = {**plain.LENS, "gamma_1": 0.7, "nu_1": 2, "residual_time_1": 0.3, "residual_tau_1": 0.2}
    p |= {"residual_amplitude_1": 5, "residual_omega_1": 900, "residual_phase_1": 1}
    for name in ("background", "amplitude_1", "residual_amplitude_1"):
        p[name] *= brightness
    curve = plain.observed(model, p, seed=1, n_bins=400)
    truth = np.array([p[name] for name in model.parameters])
    rows = truth * np.random.default_rng(0).normal(1, 1e-3 / brightness**0.5, (200, truth.size))
    exact, rough = (binned_likelihood(curve, model, rough=r)(rows)[0] for r in (False, True))
    assert rough == pytest.approx(exact, abs=0.05)


def test_a_negative_rate_has_zero_likelihood():
    model = Model(background="linear")
    assert compiled(CURVE, model, {**plain.PULSE, "slope": 2.5}) == -np.inf
    assert np.isfinite(compiled(CURVE, model, {**plain.PULSE, "slope": 1.9}))


@pytest.mark.parametrize(("gamma", "nu", "xi"), [(1, 1, 3), (0.4, 3, 0.5), (5, 0.3, 2)])
def test_the_amplitude_is_the_peak(gamma, nu, xi):
    p = {**plain.PULSE, "xi_1": xi, "gamma_1": gamma, "nu_1": nu}
    curve = plain.observed(Model(), plain.PULSE, 0, n_bins=20_000)
    assert components(curve, Model("fredx"), p)["pulse_1"].max() == pytest.approx(80, rel=1e-4)


@given(MODELS, st.integers(0, 2**32))
def test_components_add_up_to_the_expected_counts(model, seed):
    p = plain.at_quantiles(model, PRIORS[0], np.random.default_rng(seed).random(50))
    expected = expected_counts(CURVE, model, p)
    assert expected == pytest.approx(plain.counts(CURVE, model, p), rel=1e-6, abs=1e-6)
    assert sum(components(CURVE, model, p).values()) == pytest.approx(expected, abs=1e-6)


def test_counts_for_other_bins_refer_to_the_fitted_ones():
    fitted = plain.observed(Model(), plain.PULSE, 0, n_bins=400)
    fine = expected_counts(fitted, Model(), plain.PULSE)
    coarse = expected_counts(fitted.rebin(0.02), Model(), plain.PULSE, fitted=fitted)
    assert coarse == pytest.approx(fine.reshape(-1, 8).sum(axis=1))
