import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import grbsearch
from grbsearch.campaign.lookup import find_bursts
from grbsearch.cli import main
from grbsearch.simulate.demo import write_demo_archive
from tests.report.test_stage import WITHOUT_RAY
from tests.screen.curves import many_peaks, observe, save_csv


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inspect") / "archive"
    write_demo_archive(folder)
    return folder


def inspect(*arguments, archive, out):
    options = ["--archive", str(archive), "--out", str(out), "--sampler", "slice"]
    return CliRunner().invoke(main, ["inspect", *map(str, arguments), *options])


def test_a_lens_gets_its_verdict_a_p_value_and_a_figure_without_ray(archive, tmp_path):
    command = [sys.executable, "-c", WITHOUT_RAY, "inspect", "00005", "--archive", str(archive)]
    done = subprocess.run(
        [*command, "--sampler", "slice"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "(trigger 5): candidate" in done.stdout
    assert done.stdout.index("  p-value") < done.stdout.index("paper's formula, 1 trial")
    assert "Background: shipped" in done.stdout
    delay = next(line for line in done.stdout.splitlines() if line.startswith("  delay"))
    assert float(delay.split()[2]) == pytest.approx(0.612, abs=0.005)
    written = sorted(file.name for file in tmp_path.rglob("*") if file.is_file())
    assert written == ["5_overview.pdf", "5_overview.png"]


@pytest.mark.parametrize("target", ["3770", "03770", "003770", "GRB 950830", "grb950830"])
def test_every_spelling_finds_the_burst(real_archive, target):
    assert [burst.trigger for burst in find_bursts([target], str(real_archive), None, print)] == [
        3770
    ]


def test_a_stored_burst_needs_no_archive(archive, tmp_path, monkeypatch):
    store = str(tmp_path / "store.zarr")
    find_bursts(["2"], str(archive), store, print)
    monkeypatch.setattr("grbsearch.campaign.lookup.fetch", lambda *_: pytest.fail("it fetched"))
    assert [burst.trigger for burst in find_bursts(["2"], None, store, print)] == [2]


@pytest.mark.parametrize(("bins", "verdict"), [(600, "no_echo"), (3, "no_data")])
def test_a_users_file_is_judged_and_drawn(archive, tmp_path, bins, verdict):
    counts = np.random.default_rng(0).poisson(50, bins)
    rows = [f"{k / 10},{(k + 1) / 10},{n}" for k, n in enumerate(counts)]
    (tmp_path / "my burst.csv").write_text("\n".join(["start,stop,counts", *rows]))
    result = inspect(tmp_path / "my burst.csv", archive=archive, out=tmp_path)
    assert result.exit_code == 0, result.output
    assert f"my burst.csv: {verdict}" in result.stdout
    assert "paper's formula" not in result.stdout
    assert ("  p-value" in result.stdout) == (verdict == "no_echo")
    assert (tmp_path / "my_burst.csv_overview.png").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["99"], "trigger 99 has no data"),
        (["GRB", "990101"], "GRB 990101 is not in the catalogue"),
        (["typo.csv"], "is not a file, a trigger number"),
    ],
)
def test_a_burst_that_cannot_be_found_is_an_error_that_says_why(archive, tmp_path, words, cause):
    result = inspect(*words, archive=archive, out=tmp_path)
    assert result.exit_code == 2
    assert cause in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.fixture
def lens_file(tmp_path):
    return save_csv(observe(many_peaks(), (20.0, 2.0)), tmp_path / "lens.csv")


@pytest.mark.filterwarnings("ignore:the background's bursts")
@pytest.mark.parametrize(("delay", "is_lens"), [(None, True), (20.2, True), (45.0, False)])
def test_json_and_python_give_one_answer_at_any_stated_delay(archive, lens_file, delay, is_lens):
    stated = ["--delay", delay] if delay else []
    result = inspect(lens_file, "--json", *stated, archive=archive, out=lens_file.parent)
    assert result.exit_code == 0, result.output
    said = json.loads(result.stdout)
    assert (said["verdict"] == "candidate", said["p_value"] < 1e-4) == (is_lens, is_lens)
    assert said["delay"]["value"] == pytest.approx(delay or 20, rel=0.03, abs=0.064)
    assert said["fap_measured"] == pytest.approx(said["p_value"])
    assert said["bin_width"] == pytest.approx(0.064)
    curve = grbsearch.load_light_curve(lens_file)
    found = grbsearch.search_light_curve(curve, delay=delay, sampler="slice")
    assert found | {"name": "lens.csv"} == said


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--delay", "900"], "a delay of 900 s cannot be tested"),
        (["--delay", "nan"], "cannot be tested"),
        (["--delay", "0"], "--delay"),
        (["--background", "own"], "no background of its own"),
        (["--background", "nowhere"], "has no background.json"),
    ],
)
def test_a_bad_delay_or_background_is_an_error_that_says_why(archive, lens_file, options, cause):
    result = inspect(lens_file, *options, archive=archive, out=lens_file.parent)
    assert result.exit_code == 2
    assert cause in result.stderr
