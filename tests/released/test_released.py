import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import grbsearch
from grbsearch.cli import main
from tests.released import surface

HERE = Path(__file__).parent
PROMISES = set((HERE / "surface.txt").read_text().splitlines())


@pytest.fixture
def released(tmp_path, monkeypatch):
    shutil.copytree(HERE / "format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def invoke(command, folder, **sections):
    """Run a command on the campaign that wrote `folder`."""
    config = json.loads(Path(folder, "summary.json").read_text())["config"]
    Path("again.yaml").write_text(json.dumps(config | sections))
    done = CliRunner().invoke(main, [command, "again.yaml"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def promised(*kinds):
    return {line for line in PROMISES if line.split()[0] in kinds}


def test_every_released_command_flag_key_and_argument_is_still_there():
    present = {*surface.commands(), *surface.keys(), *surface.python_names()}
    assert promised("command", "key", "python") <= present


def test_the_tables_and_the_summary_open(released):
    results = grbsearch.Results("blind")
    assert sorted(results.bursts["trigger"]) == [2, 5, 7, 99]
    assert results.bursts[0]["verdict"] == "candidate"
    assert results.bursts[0]["delay"] == pytest.approx(0.612, abs=0.005)
    assert results.summary["verdicts"]["no_data"] == 1
    assert len(results.population["calibration_trials"]) == 8
    assert len(results.population["limits"]) > 10
    assert len(grbsearch.Results("by-hand").followup["joint"]) >= 2


def test_every_posterior_opens_with_its_evidence(released):
    results = grbsearch.Results("by-hand")
    assert len(results.evidences) == 4
    for row in results.evidences:
        posterior = results.posterior(5, row["channel"], lensed=bool(row["lensed"]))
        assert posterior.attrs["ln_z"] == row["ln_z"]
        assert posterior.sizes["draw"] == 100
        assert all(np.isfinite(values).all() for values in posterior.values())


def test_light_curves_open_and_equal_what_plain_xarray_reads(released):
    results = grbsearch.Results("blind")
    store = xr.open_zarr("blind/store.zarr", chunks=None)
    for trigger, source in ((2, "tte"), (5, "discsc"), (5, "tte")):
        curve = results.light_curve(trigger, source)
        plain = store.sel(trigger=trigger, source=source)
        assert curve["counts"].sum() > 1e4
        np.testing.assert_array_equal(curve["counts"], plain["counts"][:, : int(plain["n_bins"])])


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["blind", "by-hand"])
def test_the_report_is_drawn_from_released_results(released, folder):
    output = invoke("report", folder)
    assert "0.61" in output
    assert "0.61" in Path(folder, "report.html").read_text()
    assert list(Path(folder, "figures").glob("5_*.png"))


@pytest.mark.slow
def test_released_campaigns_run_again_with_their_fits_and_every_released_column(released):
    fits = {file: file.stat().st_mtime_ns for file in Path("by-hand/work/fits").iterdir()}
    before = grbsearch.Results("by-hand").evidences
    # One smooth pulse and its echo rank too low for a candidate, and some outputs need one.
    lenient = {"candidate_p": 0.05, "inconclusive_p": 0.05}
    output = invoke(
        "calibrate",
        "blind",
        significance=lenient,
        search={"max_pulses": 0},
        report={"max_bursts": 0},
    )
    assert output.count("calibration.false_alarms no longer has an effect") == 1
    assert grbsearch.Results("blind").bursts[0]["delay"] == pytest.approx(0.612, abs=0.005)
    invoke("run", "by-hand", report={"max_bursts": 0})

    assert not promised("column", "summary") - set(surface.outputs("blind", "by-hand"))
    assert all(file.stat().st_mtime_ns == time for file, time in fits.items())
    after = grbsearch.Results("by-hand").evidences
    assert list(after["file"]) == list(before["file"])
    assert list(after["ln_z"]) == list(before["ln_z"])
    assert 0 < grbsearch.Results("by-hand").bursts[0]["p_value"] <= 1
