import pickle

import numpy as np
import pytest
from hypothesis import given, settings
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
