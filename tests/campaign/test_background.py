"""A small campaign that measures its own background."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

import grbsearch
from grbsearch.campaign.batch_task import Item, work_on
from grbsearch.cli import main
from grbsearch.instruments.files import read_burst
from grbsearch.screen.settings import ScreenSettings
from grbsearch.search.measure import measure
from tests.cluster.nodes import CHECKOUT
from tests.screen.curves import burst_of, many_peaks, observe, save_csv

BURSTS, LENS = 12, 4
FAULTY = "from tests.campaign.faulty import main; main()"


def run(folder, *settings, command="run", program=("-m", "grbsearch")):
    line = [sys.executable, *program, command, folder / "campaign.yaml", "--out", folder / "out"]
    line += [f"--set={setting}" for setting in settings]
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT)}
    return subprocess.run(line, env=environment, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The folder, a first run in which one search fails with its summary, and a second."""
    folder, files = tmp_path_factory.mktemp("own"), {}
    for n in range(1, BURSTS + 1):
        lens, edges = (9.0, 2.0) if n == LENS else None, 0.064 * np.arange(-150, 450)
        files[n] = save_csv(
            observe(many_peaks(6, n), lens, edges=edges, seed=n), folder / f"{n}.csv"
        )
    campaign = {
        "files": {n: file.name for n, file in files.items()},
        "significance": {"background": "own", "offsets": 4, "candidate_p": 0.005},
        "search": {"max_pulses": 0, "open_ln_bf": 4},
        "fit": {"sampler": "slice"},
        "cluster": {"cpus": 1},
        "report": {"max_bursts": 0},
    }
    (folder / "campaign.yaml").write_text(yaml.safe_dump(campaign))
    first = run(folder, program=("-c", FAULTY))
    assert first.returncode == 1 and "Traceback" not in first.stderr, first.stderr
    summary = grbsearch.Results(folder / "out").summary
    second = run(folder)
    assert second.returncode == 0, second.stderr
    return folder, first, summary, second


@pytest.fixture
def copy(runs, tmp_path):
    return shutil.copytree(runs[0], tmp_path / "copy")


def test_one_burst_that_raises_spares_its_batch():
    items, bursts = [Item(1, "a", 0), Item(1, "b", 2)], [burst_of(None)]
    failed, good = work_on(lambda _, n: 1 / n, items, bursts)
    assert (failed.result, good.result) == (None, 0.5)
    assert "division by zero" in failed.cause


@pytest.mark.slow
def test_a_failed_search_is_named_is_no_trial_and_is_tried_again(runs):
    folder, first, summary, _ = runs
    (failed,) = summary["failed"]
    assert failed["trigger"] == 2 and "a made-up fault" in failed["reason"]
    assert "a made-up fault" in first.stderr and "failed 2: the screen" in first.stdout
    assert summary["trials"]["count"] == BURSTS - 1
    assert grbsearch.Results(folder / "out").summary["trials"]["count"] == BURSTS


@pytest.mark.slow
def test_the_lens_stands_out_from_a_background_that_leaves_it_out(runs):
    results = grbsearch.Results(runs[0] / "out")
    background, (best, *others) = results.summary["background"], results.bursts
    assert (background["origin"], background["offsets"]) == ("own", 4)
    assert (background["left_out"], background["bursts"]) == ([LENS], BURSTS - 1)
    assert (best["trigger"], best["verdict"], best["p_extrapolated"]) == (LENS, "candidate", True)
    assert best["p_value"] < 1 / 44 < best["p_value_upper"]
    assert best["fap_measured"] == pytest.approx(1 - (1 - best["p_value"]) ** BURSTS)
    assert {row["verdict"] for row in others} <= {"no_echo", "rejected"}
    assert "background: this campaign's own (11 bursts" in runs[3].stdout
    assert "could not be drawn" not in (runs[0] / "out/report.html").read_text("utf-8")
    assert (runs[0] / "out/figures/search_significance.png").exists()


@pytest.mark.slow
def test_a_retired_key_warns_once(runs):
    output = runs[3].stdout + runs[3].stderr
    assert output.count("search.open_ln_bf") == output.count("significance.inconclusive_p") == 1


@pytest.mark.slow
@pytest.mark.parametrize("trigger", [1, LENS])
def test_inspect_and_an_injections_search_give_the_campaigns_numbers(runs, trigger, tmp_path):
    file, out = runs[0] / f"{trigger}.csv", runs[0] / "out"
    (row,) = [row for row in grbsearch.Results(out).bursts if row["trigger"] == trigger]
    line = ["inspect", file, "--json", "--background", out, "--out", tmp_path, "--sampler", "slice"]
    said = json.loads(CliRunner().invoke(main, list(map(str, line))).stdout)
    assert (said["statistic"], said["p_value"]) == (row["statistic"], row["p_value"])
    assert str(out) in said["background"]["description"]
    assert measure(read_burst(file), ScreenSettings(), tested=False).statistic == row["statistic"]


@pytest.mark.slow
def test_other_levels_or_another_background_need_no_new_search(runs, copy):
    before = grbsearch.Results(copy / "out").bursts
    done = run(copy, "significance.background=shipped", command="reduce")
    assert done.returncode == 0 and "ray:" not in done.stderr, done.stderr
    after = grbsearch.Results(copy / "out")
    assert after.summary["background"]["origin"].startswith("shipped")
    assert list(after.bursts["statistic"]) == list(before["statistic"])
    assert list(after.bursts["p_value"]) != list(before["p_value"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "command", "message"),
    [
        ("significance.offsets=8", "reduce", "the background has not been measured"),
        ("screen.max_lags=2", "reduce", "have not been screened"),
        ("triggers=[1, 2, 3]", "run", "too few for a background"),
        ("significance.background=nowhere", "run", "has no background.json"),
    ],
)
def test_a_background_that_is_not_to_be_had_is_refused_and_nothing_is_lost(
    copy, setting, command, message
):
    done = run(copy, setting, command=command)
    assert done.returncode == 2 and message in done.stderr, done.stderr
    assert len(grbsearch.Results(copy / "out").bursts) == BURSTS


@pytest.mark.slow
def test_calibration_deepens_the_background(copy):
    before = grbsearch.Results(copy / "out").bursts[0]["p_value_upper"]
    done = run(copy, "calibration.offsets=12", "calibration.injections=8", command="calibrate")
    assert done.returncode == 0, done.stderr
    results = grbsearch.Results(copy / "out")
    assert results.summary["background"]["offsets"] == 12
    assert results.summary["population"]["injections"] == 8
    assert results.bursts[0]["p_value_upper"] < before
