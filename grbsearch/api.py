"""Run a campaign, or load, screen and fit one light curve."""

import os
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr
from astropy.table import QTable

from grbsearch.campaign.loader import load_campaign
from grbsearch.campaign.run import CALIBRATED_SEARCH, SEARCH, run_stages
from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.lightcurve import SUMMED, Burst
from grbsearch.core.validation import validate
from grbsearch.fit.model import Model
from grbsearch.fit.settings import FitSettings, Priors
from grbsearch.instruments.files import read_burst
from grbsearch.results.datasets import curve_dataset, dataset_curve, posterior_dataset
from grbsearch.results.reader import Results
from grbsearch.screen.settings import ScreenSettings


def run_campaign(
    campaign: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    calibrate: bool = False,
) -> Results:
    """Do what `grbsearch run` does, or with `calibrate` what `grbsearch calibrate` does.

    `campaign` is a YAML file, or the name of a shipped one. `overrides` maps dotted keys to values,
    as `--set` does: `{"out": "results/a", "fit.sampler": "slice"}`. Bursts that fail raise no
    error: they are listed in `summary["failed"]`.
    """
    if not isinstance(campaign, str | os.PathLike):
        raise ConfigError(f"run_campaign takes the path or name of a campaign, not {campaign!r}")
    stated = {
        k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in (overrides or {}).items()
    }
    loaded = load_campaign(campaign, stated)
    run_stages(loaded, CALIBRATED_SEARCH if calibrate else SEARCH)
    return Results(loaded.out, store=loaded.store)


def load_light_curve(path: str | os.PathLike[str]) -> xr.Dataset:
    """The counts in a BATSE, GBM TTE, CSV, ECSV or FITS file, on dimensions (channel, time)."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"load_light_curve takes the path of a file, not {path!r}")
    return curve_dataset(read_burst(path))


def screen_light_curve(curve: xr.Dataset, **settings: float) -> QTable:
    """The lags that pass the screen, best first. `settings` are the campaign's `screen` keys.

    Here they default to the three best lags with a gain of at least 5.
    `meta` holds the reason, and the paper's statistic as `acf_lag` and `acf_sigma`.
    """
    burst = Burst(0, {"user": dataset_curve(curve)})
    stated = validate(
        ScreenSettings,
        {"min_gain": 5.0, "max_lags": 3, **settings},
        "the screen's settings",
    )
    from grbsearch.search.statistic import screen_burst  # This loads numba, as `fit_curve` does.

    result = screen_burst(burst, stated)
    return QTable(
        {
            "delay": [lag.delay for lag in result.lags],
            "significance": [lag.significance for lag in result.lags],
            "flux_ratio": 1 / np.array([lag.echo_amplitude for lag in result.lags]),
        },
        units={"delay": "s"},
        meta={
            "reason": result.reason,
            "acf_lag": result.paper_lag,
            "acf_sigma": result.paper_sigma,
        },
    )


def search_light_curve(
    curve: xr.Dataset,
    *,
    delay: float | None = None,
    background: str | os.PathLike[str] = "shipped",
    seed: int = 0,
    sampler: str = "auto",
) -> dict[str, Any]:
    """The blind search of one curve, or the test of a stated `delay`, as by `grbsearch inspect`.

    `background` is `shipped` or a campaign's results folder. The result has the keys of
    `inspect --json`, such as `verdict`, `statistic`, `p_value` and `delay`. It warns if the
    background's bursts are of another kind.
    """
    _check_seed(seed)
    if delay is not None and not (isinstance(delay, Real) and delay > 0):
        raise ConfigError(f"the delay must be a positive number of seconds, not {delay!r}")
    if not isinstance(background, str | os.PathLike):
        raise ConfigError(f"the background is `shipped` or a results folder, not {background!r}")
    from grbsearch.campaign.single import recipe_for, search_burst

    counts, known = dataset_curve(curve), curve.attrs
    burst = Burst(
        known.get("trigger", 0),
        {known.get("source", "user"): counts},
        known.get("name", ""),
        instrument=known.get("instrument", ""),
    )
    searched = search_burst(burst, recipe_for(seed, sampler, os.fspath(background)), delay)
    if searched.warning:
        warnings.warn(searched.warning, stacklevel=2)
    return searched.as_dict()


def fit_light_curve(
    curve: xr.Dataset,
    *,
    channel: int = SUMMED,
    shape: str = "fred",
    n_pulses: int = 1,
    lensed: bool = False,
    background: Literal["constant", "linear"] = "constant",
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 0,
    **settings: Any,
) -> xr.Dataset:
    """Fit every bin of one channel, or by default of their sum. Select a window first.

    `priors` and `settings` are the campaign's `priors` and `fit` keys. The result holds the
    posterior samples, with `ln_z`, `ln_z_err`, `reliable` and `gof_p` as attributes.
    """
    _check_seed(seed)
    from grbsearch.fit.run import fit_curve  # This compiles, which reading results does without.

    result = fit_curve(
        dataset_curve(curve).channel(channel),
        Model(shape.lower(), n_pulses, lensed, background),
        validate(Priors, dict(priors or {}), "priors"),
        validate(FitSettings, settings, "the fit's settings"),
        seed,
    )
    return posterior_dataset(result)


def _check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ConfigError(f"the seed must be a whole number, 0 or more, not {seed!r}")
