import json
import pickle
import shutil
import subprocess
import sys
import uuid

import fsspec
import pytest

from grbsearch.followup.rows import Row
from grbsearch.report.build import build_report
from grbsearch.report.gallery import Gallery
from grbsearch.report.settings import ReportSettings
from grbsearch.results.reader import Results
from grbsearch.results.summary import to_json
from grbsearch.storage.codec import plain

WITHOUT_RAY = "import sys; sys.modules['ray'] = None; from grbsearch.cli import main; main()"


@pytest.fixture
def out(demo_results, tmp_path):
    return shutil.copytree(demo_results, tmp_path / "out", ignore=shutil.ignore_patterns("*.html"))


def report(results, **settings):
    gallery = Gallery(results._folder, results._folder.write, print)
    return build_report(results, gallery, ReportSettings(**settings), lambda done, total: None)


def test_the_command_needs_no_ray_and_gives_the_runs_own_page(out, demo_results):
    command = [sys.executable, "-c", WITHOUT_RAY, "report", "batse", "--out", str(out)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    page = (out / "report.html").read_text("utf-8")
    assert page == (demo_results / "report.html").read_text("utf-8")
    assert "could not be drawn" not in page
    for name in ("light_curves", "images", "delay_ratio", "mass", "acf"):
        assert {file.suffix for file in out.glob(f"figures/5_{name}.*")} == {".pdf", ".png"}


@pytest.mark.slow
def test_results_at_a_url_give_the_same_page(out, demo_results):
    shutil.rmtree(out / "figures")
    url = f"memory://{uuid.uuid4().hex}"
    fsspec.filesystem("memory").put(str(out), url, recursive=True)
    results = Results(url)
    assert report(results) == (demo_results / "report.html").read_text("utf-8")
    assert results._folder.read("figures/5_mass.pdf").startswith(b"%PDF")


@pytest.mark.parametrize(
    ("lost", "cause"), [("store.zarr", "no store"), ("work/findings", "missing")]
)
def test_lost_files_cost_only_what_needs_them(out, lost, cause):
    (out / "figures" / "5_acf.png").unlink()
    shutil.rmtree(out / lost)
    page = report(Results(out))
    assert "1 lensing candidate" in page
    assert cause in page
    assert not list(out.glob("figures/5_*"))


def test_bursts_past_the_limit_are_said_to_be_left_out(out):
    page = report(Results(out), max_bursts=0)
    assert "Raise report.max_bursts" in page
    assert 'href="#burst-5"' not in page


def test_a_burst_that_was_followed_up_gets_a_section_whatever_its_verdict(out):
    row = plain(Row("fred", "joint fit", 7.25, 0.5)) | {"analysis": "joint", "reliable": True}
    note = {"trigger": 5, "analysis": "all", "state": "failed", "reason": "timed out"}
    results = Results(out)
    followup = {"results": [row | {"trigger": 1}], "notes": [note]}
    results.summary["followup"] = json.loads(to_json(followup))
    page = report(results)
    assert "7.25 ± 0.50" in page.partition('id="burst-1"')[2]
    assert "1 follow-up failed: 5 (timed out)." in page


def test_the_bursts_are_plotted_against_the_background_if_it_can_be_read(out):
    assert (out / "figures" / "search_significance.png").exists()
    (out / "background.json").write_text("damaged")
    page = report(Results(out))
    assert "1 lensing candidate" in page
    assert "the background in this folder is damaged" in page


@pytest.mark.slow
def test_figures_from_workers_are_the_drivers_own_and_a_lost_one_is_drawn_again(out):
    results, sent = Results(out), []
    results.summary["inconclusive"] = [
        results.summary["candidates"][0] | {"trigger": t}
        for t in sorted(set(results.summary["featured"]) - {5})[:2]
    ]

    def spread(call, cases):
        sent.extend(cases)
        yield cases[0], None
        yield from ((case, call(pickle.loads(pickle.dumps(case)))) for case in cases[1:])

    shutil.rmtree(out / "figures")
    gallery = Gallery(results._folder, results._folder.write, print)
    page = build_report(results, gallery, ReportSettings(), lambda done, total: None, spread)
    assert len(sent) == 3 and "could not be drawn" not in page
    (out / "figures" / f"{sent[1].burst.trigger}_acf.png").unlink()
    assert page == report(results)
