import pickle

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from grbsearch.core.errors import ConfigError
from grbsearch.fit.kernel.space import independent_space, model_space
from grbsearch.fit.model import SHAPES, Model, prior_name
from grbsearch.fit.settings import Prior, Priors

GAUSSIAN = Prior(kind="gaussian", low=0.25, high=4, mean=1, sigma=0.8)
UNUSUAL = Priors(
    start=Prior(kind="gaussian", low=0, high=1, mean=0.2, sigma=0.3),
    background=Prior(low=0, high=50),
    tau=Prior(low=0.01, high=2),
    xi=GAUSSIAN,
    gamma=GAUSSIAN,
    residual_amplitude=Prior(low=0, high=10),
    residual_phase=Prior(low=0, high=1),
)


def distribution(prior):
    if prior.kind == "gaussian":
        cuts = (np.array([prior.low, prior.high]) - prior.mean) / prior.sigma
        return stats.truncnorm(*cuts, prior.mean, prior.sigma)
    if prior.kind == "log_uniform":
        return stats.loguniform(prior.low, prior.high)
    return stats.uniform(prior.low, prior.high - prior.low)


@pytest.mark.parametrize("prior", [Prior(low=-2, high=5), Priors().tau, GAUSSIAN])
def test_the_cube_maps_to_each_kind_of_prior(prior):
    shares = np.linspace(0.001, 0.999, 50)
    values = independent_space([prior]).from_cube(shares[:, None])[1][:, 0]
    assert values == pytest.approx(distribution(prior).ppf(shares))


def test_starts_are_the_order_statistics_of_their_prior():
    model = Model(n_pulses=3)
    space = model_space(model, Priors(), 0, 1)
    rows = space.from_cube(np.random.default_rng(0).random((4000, space.n_dim)))[1]
    for k in (1, 2, 3):
        starts = rows[:, model.parameters.index(f"start_{k}")]
        assert stats.kstest(starts, stats.beta(k, 4 - k).cdf).pvalue > 0.001


@pytest.mark.parametrize("priors", [Priors(), UNUSUAL])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_density_of_points_is_the_ordered_prior_times_the_jacobian(shape, priors):
    model = Model(shape, 2, lensed=True, background="linear")
    space, priors = model_space(model, priors, 0, 1), priors.resolved(0, 1)
    points = space.points(np.random.default_rng(3).uniform(0.2, 0.8, (10, space.n_dim)))
    ln_density, decoded = space.decode(points)
    rows = decoded[:, : space.n_dim]
    assert space.encode(rows)[1] == pytest.approx(points, abs=1e-6)

    steps = 1e-6 * np.eye(space.n_dim)
    slopes = [(space.parameters(x + steps) - space.parameters(x - steps)) / 2e-6 for x in points]
    ln_priors = [
        distribution(getattr(priors, prior_name(name))).logpdf(column)
        for name, column in zip(model.parameters, rows.T, strict=True)
    ]
    ln_orderings = np.log(2) * (2 if model.n_residuals else 1)
    expected = sum(ln_priors) + np.linalg.slogdet(slopes)[1] + ln_orderings
    assert ln_density == pytest.approx(expected, abs=1e-3)
    for first, end in space.blocks[1:]:
        own = np.linalg.slogdet(np.array(slopes)[:, first:end, first:end])[1]
        by_column = decoded[:, space.n_dim :][:, first:end]
        assert by_column.sum(axis=1) == pytest.approx(sum(ln_priors[first:end]) + own, abs=1e-3)


@pytest.mark.parametrize("lensed", [False, True])
def test_moving_one_coordinate_at_a_time_decodes_as_a_first_call_does(lensed):
    space = model_space(Model("fredx_sg", 2, lensed), Priors(), 0, 1)
    unused, rng = pickle.dumps(space.decode), np.random.default_rng(5)
    steps = np.tile(np.eye(space.n_dim), (3, 1)) * rng.normal(0, 0.01, (3 * space.n_dim, 1))
    points = space.points(np.full((1, space.n_dim), 0.45)) + steps.cumsum(axis=0)
    ln_density, decoded = space.decode(points)
    assert np.isfinite(ln_density).all()
    for point, row in zip(points, decoded, strict=True):
        assert np.array_equal(pickle.loads(unused)(point[None])[1][0], row)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_part_of_the_prior_is_lost_in_the_coordinates(shape):
    exponent = Prior(kind="log_uniform", low=1e-3, high=1e3)
    space = model_space(Model(shape, 2), Priors(gamma=exponent, nu=exponent), 0, 1)
    points = space.points(np.random.default_rng(4).random((5000, space.n_dim)))
    assert np.isfinite(space.decode(points)[0]).all()


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"tau": {"low": 2, "high": 1}}, "less than high"),
        ({"tau": {"kind": "log_uniform", "low": 0, "high": 1}}, "above 0"),
        ({"nu": {"kind": "gaussian", "low": 0, "high": 1}}, "needs mean and sigma"),
        ({"nu": {"low": 0, "high": 1, "mean": 0.5}}, "kind: gaussian"),
        ({"nu": {"kind": "gaussian", "low": 0, "high": 1, "mean": 9, "sigma": 1}}, "too far"),
        ({"amplitude": {"low": -1, "high": 1}}, "amplitude cannot be negative"),
    ],
)
def test_bad_priors_are_refused_with_the_cause(section, message):
    with pytest.raises(ValidationError, match=message):
        Priors.model_validate(section)


@pytest.mark.parametrize("wrong", [{"shape": "gauss"}, {"n_pulses": 5}, {"background": "cubic"}])
def test_unknown_models_are_refused(wrong):
    with pytest.raises(ConfigError, match=str(*wrong.values())):
        Model(**wrong)
