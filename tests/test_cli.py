import json
import shutil
import subprocess
import sys

import pytest
from astropy.table import Table
from click.testing import CliRunner

from grbsearch import Results
from grbsearch.campaign.config import Campaign
from grbsearch.cli import main
from grbsearch.core.interval import Interval
from grbsearch.results.background import borrow
from grbsearch.results.summary import summarise
from grbsearch.screen.result import ScreenResult
from grbsearch.search.decision import Decision
from grbsearch.search.findings import Findings


def invoke(*arguments):
    return CliRunner().invoke(main, [str(word) for word in arguments], catch_exceptions=False)


def on_demo(command, out, *more):
    """In a process of its own, since it may start Ray."""
    options = ["--archive", out / "archive", "--out", out, "--sampler", "slice", *more]
    line = [sys.executable, "-m", "grbsearch", command, "batse", *map(str, options)]
    return subprocess.run(line, capture_output=True, text=True, check=False)


@pytest.fixture
def demo_copy(demo_results, tmp_path):
    return shutil.copytree(demo_results, tmp_path / "demo")


def test_the_demo_finds_its_lens_and_nothing_else(demo_results):
    truth = Table.read(demo_results / "archive" / "truth.ecsv")
    (lens,) = truth[truth["lensed"]]
    bursts = Results(demo_results).bursts
    (found,) = bursts[bursts["verdict"] == "candidate"]
    assert sorted(bursts["trigger"]) == sorted(truth["trigger"])
    assert found["trigger"] == lens["trigger"]
    assert found["delay"] == pytest.approx(lens["delay"], abs=0.005)
    assert found["mass"] == pytest.approx(lens["mass"], rel=0.2)
    assert found["p_value_upper"] < 1e-3 and found["ln_bf"] > 10
    assert set(bursts["verdict"][1:]) <= {"rejected", "no_echo"}


def test_inspect_gives_the_demos_own_numbers(demo_results, tmp_path):
    options = ["--store", demo_results / "store.zarr", "--archive", demo_results / "archive"]
    for row in Results(demo_results).bursts[1:4]:
        done = invoke("inspect", row["trigger"], "--json", "--out", tmp_path, *options)
        said = json.loads(done.stdout)
        assert (said["statistic"], said["verdict"]) == (row["statistic"], row["verdict"])


def test_a_second_demo_reuses_everything_even_in_a_moved_folder(demo_copy):
    before = (demo_copy / "bursts.ecsv").read_text()
    again = invoke("demo", "--out", demo_copy, "--sampler", "slice")
    assert again.exit_code == 0
    assert "tasks: 0 run" in again.stderr
    assert "ray:" not in again.stderr
    assert (demo_copy / "bursts.ecsv").read_text() == before


@pytest.mark.slow
def test_bad_files_mark_their_bursts_and_the_rest_go_on(demo_results, tmp_path):
    archive = shutil.copytree(demo_results / "archive", tmp_path / "archive")
    (cut,), (wrong,) = (list(archive.rglob(f"discsc_bfits_{n}.fits.gz")) for n in (1, 3))
    cut.write_bytes(cut.read_bytes()[:2000])
    wrong.write_text("these are not counts")
    done = on_demo("run", tmp_path, "--triggers", "1,3,6,99")
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    bursts = {row["trigger"]: row for row in Results(tmp_path).bursts}
    assert [bursts[n]["verdict"] for n in (1, 3, 99)] == ["failed", "failed", "no_data"]
    assert "truncated" in bursts[1]["reason"]
    assert json.loads((tmp_path / "summary.json").read_text())["trials"]["count"] == 1


@pytest.mark.slow
def test_calibration_resumes_and_reaches_the_tables(demo_copy):
    def calibrate(injections):
        budget = [f"calibration.injections={injections}"]
        options = [word for item in budget for word in ("--set", item)]
        done = on_demo("calibrate", demo_copy, *options, "--set", "report.max_bursts=0")
        assert done.returncode == 0, done.stderr
        return {file: file.stat().st_mtime_ns for file in demo_copy.glob("work/calibrate/*/*")}

    first, second = calibrate(2), calibrate(3)
    assert (len(first), len(second)) == (1, 2)
    assert first.items() <= second.items()
    results = Results(demo_copy)
    assert len(results.population["calibration_trials"]) == 3
    assert 0 < results.bursts["fap_measured_upper"][0] <= 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["reduce", "paper"], "fetch the data first"),
        (["screen", "batse"], "grbsearch fetch"),
        (["calibrate", "paper"], "cannot be calibrated"),
        (["run", "absent.yaml"], "no such file"),
        (["run", "paper", "--set", "fit.rank=2"], "Did you mean ranks"),
        (["run", "paper", "--set", "fit"], "key=value"),
    ],
)
def test_bad_usage_exits_with_2_and_the_fix(arguments, message, tmp_path):
    refused = invoke(*arguments, "--out", tmp_path / "out", "--archive", tmp_path)
    assert refused.exit_code == 2
    assert message in refused.stderr


def test_help_loads_no_science():
    code = "import sys, grbsearch.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "ray", "pydantic", "astropy"} & set(loaded)


@pytest.mark.parametrize("command", main.commands)
def test_every_command_has_an_example(command):
    assert f"  grbsearch {command}" in invoke(command, "--help").stdout


def test_init_never_replaces_a_file(tmp_path):
    file = tmp_path / "mine.yaml"
    assert invoke("init", file).exit_code == 0
    file.write_text("mine")
    assert invoke("init", file).exit_code == 2
    assert file.read_text() == "mine"


def test_doctor_names_both_samplers():
    report = invoke("doctor")
    assert report.exit_code == 0
    assert "slice sampler" in report.stdout
    assert "MultiNest" in report.stdout


@pytest.mark.parametrize(
    ("keys", "searched", "count", "fair"),
    [
        ({"triggers": "all"}, 19, 19, True),
        ({"triggers": "all"}, 3, 3, False),
        ({"triggers": [1, 2]}, 20, 20, False),
        ({"triggers": [1, 2], "fair_sample": True}, 20, 20, True),
        ({"triggers": [1, 2], "trials": 2679}, 2, 2679, False),
        ({"triggers": "all", "trials": 5}, 20, 20, True),
    ],
)
def test_only_a_fair_sample_counts_as_a_catalogue(keys, searched, count, fair):
    verdicts = ["no_echo"] * searched + ["no_data", "failed"] * 10
    findings = [Findings(n, "", Decision(verdict, "")) for n, verdict in enumerate(verdicts[:20])]
    trials = Campaign(**keys).trials_factor(findings)
    assert (trials.count, trials.fair_sample) == (count, fair)


def test_simulate_writes_synthetic_and_injected_archives(demo_results, tmp_path):
    assert "3 bursts, 0 lensed" in invoke("simulate", tmp_path / "a", "--bursts", 3).stdout
    hosts = ["--inject", demo_results / "store.zarr", "--exclude", "1,5"]
    assert "4 bursts, 4 lensed" in invoke("simulate", tmp_path / "b", "--bursts", 4, *hosts).stdout
    assert not {1, 5} & set(Table.read(tmp_path / "b" / "truth.ecsv")["host"])
    assert invoke("simulate", tmp_path / "a").exit_code == 2


def test_an_archive_that_lacks_most_of_its_catalogue_is_no_fair_sample():
    findings = [Findings(n, "", Decision("no_echo", "")) for n in range(5)]
    trials = Campaign(triggers="all").trials_factor(findings, catalogued=3875)
    assert not trials.fair_sample and "5 of the catalogue's 3875" in trials.note


def test_a_failure_after_the_screen_withholds_the_density():
    findings = [Findings(n, "", Decision("no_echo", "")) for n in range(99)]
    findings.append(Findings(99, "", Decision("failed", ""), ScreenResult(True, "")))
    assert not Campaign(fair_sample=True).trials_factor(findings).fair_sample


def summary_of_one_lens(flux_ratio):
    mass, delay = Interval(5.5e4, 5e4, 6e4), Interval(0.4)
    lens = Decision(
        "candidate", "", ln_bf=20, mass=mass, delay=delay, flux_ratio=Interval(flux_ratio)
    )
    findings = [Findings(n, "", Decision("no_echo", "") if n else lens) for n in range(300)]
    campaign = Campaign(fair_sample=True, trials=2679)
    return summarise(campaign, findings, campaign.trials_factor(findings), borrow("shipped", ()))


def test_the_density_counts_the_bursts_searched_and_not_the_trials_stated():
    density = summary_of_one_lens(1.4)["density"]
    assert density["omega"]["value"] == pytest.approx(0.001377 * 2679 / 300, rel=0.01)


def test_a_lens_that_the_formula_does_not_cover_is_named_and_not_counted():
    summary = summary_of_one_lens(9.0)
    assert summary["density"] is None
    assert "Left out, for a flux ratio above" in summary["density_note"]


def test_no_event_excludes_nothing():
    line = "density --events 0 --bursts 2679 --mass 5.5e4 --source-redshift 2"
    assert "globular" not in invoke(*line.split()).stdout
