import re
from pathlib import Path

import numpy as np
import pytest

import grbsearch
from grbsearch.results.datasets import curve_dataset, dataset_curve
from tests.screen.curves import burst_of, observe, pulse

LENS_FILE = "archive/trigger/00001_00200/00005_burst/tte_bfits_5.fits.gz"


@pytest.mark.slow
def test_the_manuals_examples_run(demo_results, tmp_path, monkeypatch):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "demo").symlink_to(demo_results)
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[1] / "docs" / "python.md").read_text()
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(example, names)
    delay = names["best"]["delay"]
    assert names["lags"]["delay"][0].to_value("s") == pytest.approx(delay, abs=0.01)
    assert float(names["lens"]["delay"].median()) == pytest.approx(delay, abs=0.01)
    assert names["ln_bf"] > 0
    assert names["counts"].equals(names["curve"]["counts"])


def test_a_selection_or_a_mask_made_with_xarray_is_honoured(demo_results):
    curve = grbsearch.load_light_curve(demo_results / LENS_FILE)
    masked = dataset_curve(curve.where(curve.time < 1).sel(channel=3))
    assert masked.n_channels == 1
    np.testing.assert_array_equal(masked.valid[0], curve.time < 1)
    assert masked.counts.sum() == curve["counts"].sel(channel=3, time=slice(None, 1)).sum()


def test_a_curve_unlike_the_backgrounds_bursts_gets_a_warning():
    curve = curve_dataset(burst_of(observe([pulse(0, 0.3, 3e6)])))
    with pytest.warns(UserWarning, match="of another kind"):
        found = grbsearch.search_light_curve(curve, sampler="slice")
    assert found["verdict"] == "no_echo" and "another kind" in found["background"]["warning"]


@pytest.mark.parametrize(("width", "lens"), [(0.1, None), (0.5, None), (0.5, (9, 3))])
def test_the_screen_passes_an_echo_and_no_lone_pulse(width, lens):
    lags = grbsearch.screen_light_curve(curve_dataset(burst_of(observe([pulse(0, width)], lens))))
    assert list(lags["delay"].value[:1]) == pytest.approx([9] if lens else [], abs=0.1)


def test_net_counts_and_misspelt_settings_are_refused(demo_results):
    curve = grbsearch.load_light_curve(demo_results / LENS_FILE)
    with pytest.raises(grbsearch.GrbsearchError, match="not Poisson"):
        grbsearch.fit_light_curve(curve.assign(counts=curve["counts"] - 0.3))
    with pytest.raises(grbsearch.GrbsearchError, match="Did you mean n_live"):
        grbsearch.fit_light_curve(curve, nlive=100)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda curve: grbsearch.fit_light_curve(curve, priors={"delay": (0, 0.5)}), "delay"),
        (lambda curve: grbsearch.fit_light_curve(curve, seed=-1), "seed"),
        (lambda curve: grbsearch.fit_light_curve(curve["counts"]), "not a DataArray"),
        (lambda curve: grbsearch.search_light_curve(curve, delay=-1), "positive number"),
        (lambda curve: grbsearch.search_light_curve(curve, delay="0.4"), "positive number"),
        (lambda curve: grbsearch.search_light_curve(curve, sampler="nest"), "sampler"),
        (lambda curve: grbsearch.search_light_curve(curve, background=None), "background"),
        (lambda _: grbsearch.screen_light_curve("burst.fits"), "not a str"),
        (lambda _: grbsearch.load_light_curve(3770), "path of a file"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(demo_results, mistake, message):
    with pytest.raises(grbsearch.GrbsearchError, match=message):
        mistake(grbsearch.load_light_curve(demo_results / LENS_FILE))
