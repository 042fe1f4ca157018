"""Follow-ups as users run them: one small campaign, through the command line."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from grbsearch.campaign.loader import load_campaign
from grbsearch.cli import main
from grbsearch.core.errors import ConfigError
from grbsearch.followup.learned import FEATURES, Fold, PriorFile, PulsePopulation
from grbsearch.followup.prior_file import prior_file_text, read_prior_file
from grbsearch.results.reader import Results
from tests.followup.simulated import DELAY, PRIORS, draw_burst, lensed, with_quiet_margins

pytestmark = pytest.mark.slow


def population(within):
    between = np.eye(3).tolist()
    return PulsePopulation(
        mean=(9, -2.5, 0), between=between, within=(within**2 * np.eye(3)).tolist()
    )


def write_inputs(folder):
    curve = with_quiet_margins(draw_burst([lensed(4000), lensed(6000)], seed=11).curves["user"])
    rows, heading = np.column_stack([curve.start, curve.stop, *curve.counts]), "start,stop,ch1,ch2"
    np.savetxt(folder / "burst.csv", rows, "%.2f,%.2f,%d,%d", header=heading, comments="")
    folds = [Fold(left_out=(n,), population=population(w)) for n, w in ((1, 0.3), (2, 3.0))]
    priors = PriorFile(features=FEATURES[:3], population=population(3.0), folds=folds, bursts=2)
    (folder / "priors.yaml").write_text(prior_file_text(priors), encoding="utf-8")
    stated = PRIORS.model_dump(exclude_unset=True)
    campaign = {
        "files": {1: "burst.csv"},
        "bursts": {1: {"source": "user", "window": [0, 1], "priors": stated, "strong_ln_bf": 3}},
        "fit": {"sampler": "slice", "n_live": 60, "target_error": 0.05, "n_samples": 1000},
        "cluster": {"cpus": 1, "task_retries": 0},
        "report": {"max_bursts": 0},
        "followup": {
            "triggers": [1, 2],
            "joint": {"enabled": True, "fair_null": ["peak"]},
            "photons": {"enabled": True},
            "sweep": {"enabled": True, "shapes": ["fred"], "delays": [{"low": 0.3, "high": 0.6}]},
            "learned": {"file": "priors.yaml"},
            "sample": {"bursts": 1, "max_pulses": 2},
        },
    }
    (folder / "campaign.yaml").write_text(yaml.safe_dump(campaign))


def run(folder, *assignments, command="run"):
    arguments = [command, folder / "campaign.yaml", "--out", folder / "out"]
    arguments += [f"--set={assignment}" for assignment in assignments]
    return subprocess.run(
        [sys.executable, "-m", "grbsearch", *arguments], capture_output=True, text=True, check=False
    )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("followup")
    write_inputs(folder)
    done = run(folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_results_stand_beside_the_verdict_in_tables_of_their_own(finished):
    results = Results(finished / "out")
    ln_bf, tables = results.bursts["ln_bf"][0], results.followup
    assert results.bursts["verdict"][0] == "candidate" and len(results.evidences) == 4
    apart, joint, fair = tables["joint"]
    assert apart["ln_bf"] == pytest.approx(ln_bf)
    assert joint["ln_bf"] == pytest.approx(apart["ln_bf_combined"], abs=0.3)
    assert joint["delay_lower"] - 0.003 < DELAY < joint["delay_upper"] + 0.003
    assert 0 < fair["surviving"] == pytest.approx(fair["ln_bf"] / joint["ln_bf"])
    assert tables["sweep"]["ln_bf"][0] == pytest.approx(ln_bf + 2 * np.log(2), abs=0.01)
    assert all((finished / "out" / file).exists() for file in tables["fits"]["file"])
    assert len(results.summary["followup"]["results"]) == 5


def test_what_could_not_run_is_explained(finished):
    notes = Results(finished / "out").summary["followup"]["notes"]
    assert {(note["trigger"], note["analysis"], note["reason"]) for note in notes} == {
        (2, "all", "it is not among the campaign's bursts"),
        (1, "photons", "the burst has no photon list"),
    }


def test_a_burst_that_was_learned_from_gets_the_fold_without_it(finished):
    (row,) = Results(finished / "out").followup["learned"]
    assert row["variant"] == "learned priors, without this burst"
    assert row["ln_bf"] < row["reference_ln_bf"] - 4


def test_learned_priors_can_decide_the_verdict_from_the_saved_fits(copy):
    learned = Results(copy / "out").followup["learned"]["ln_bf"][0]
    done = run(copy, "followup.learned.decides=true")
    assert "1 run, 5 reused" in done.stderr
    assert Results(copy / "out").bursts["ln_bf"][0] == pytest.approx(learned)


def test_a_follow_up_that_fails_spares_the_verdict_and_the_other_analyses(copy):
    text = (copy / "priors.yaml").read_text(encoding="utf-8")
    (copy / "priors.yaml").write_text(text.replace("[9.0,", "[99.0,"), encoding="utf-8")
    done = run(copy)
    assert done.returncode == 1 and "learned, failed" in done.stdout
    results = Results(copy / "out")
    assert results.bursts["verdict"][0] == "candidate"
    assert (len(results.followup["learned"]), len(results.followup["joint"])) == (0, 3)


def test_priors_are_learned_from_the_sample_but_never_from_a_candidate(copy):
    learn = ["learn-priors", str(copy / "out"), "--out", str(copy / "new.yaml"), "--exclude", "3"]
    refusal = CliRunner().invoke(main, learn)
    assert refusal.exit_code == 2 and "0 bursts have usable fits" in refusal.output
    sample = Results(copy / "out").followup["sample"]
    assert (sample["usable"][0], sample["n_pulses"][0]) == (True, 2)
    sample = sample[[0] * 22]
    sample["trigger"] = np.arange(1, 23)
    sample.write(copy / "out/followup/sample.ecsv", overwrite=True)
    assert CliRunner().invoke(main, learn).exit_code == 0
    priors = read_prior_file(str(copy / "new.yaml"))
    assert priors.fair_sample and sorted(priors.not_used) == [1, 3]
    assert priors.triggers == [2, *range(4, 23)]
    assert np.exp(priors.population.mean[0]) == pytest.approx(10_000 * 0.7**0.5, rel=0.15)
    assert "exists already" in CliRunner().invoke(main, learn).output


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("followup.joint.shapes=[norris]", "unknown pulse shape"),
        ("followup.learned.decides=true", "needs a file"),
        ("followup.sweep.delays=[{low: -1, high: 1}]", "below 0"),
    ],
)
def test_bad_options_are_refused(assignment, message):
    with pytest.raises(ConfigError, match=message):
        load_campaign("grb950830", assignments=[assignment])
