import json
import shutil

import pytest

from grbsearch.campaign.config import Campaign
from grbsearch.report.gallery import Picture
from grbsearch.report.page import Chapter, render_page
from grbsearch.report.words import TextTable
from tests.report.browser import Browser, find_chromium
from tests.report.made_up import finding, made_page

pytestmark = pytest.mark.slow

MARKUP = "</script><b class=\"leak\">x</b><script>window.ran = 1</script><!-- & {{ 7*7 }} 'σ'"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = find_chromium()
    if program is None:
        pytest.skip("Chromium is not installed")
    started = Browser(program, tmp_path_factory.mktemp("profile"))
    yield started
    started.close()


@pytest.fixture(scope="module")
def catalogue_page(tmp_path_factory):
    findings = [finding(trigger, name=f"GRB {900000 + trigger}") for trigger in range(5, 2705)]
    findings += [
        finding(1, "rejected", statistic=-120.0),
        finding(2, "candidate", statistic=100.0),
        finding(3, "inconclusive", statistic=9.0),
        finding(4, "failed", "the disk was full"),
    ]
    chapters = [Chapter(f"Trigger {n}", n, "candidate") for n in (7, 8, 9, 2)]
    path = tmp_path_factory.mktemp("page") / "report.html"
    path.write_text(render_page(made_page(findings, chapters=chapters, unreliable={3})), "utf-8")
    return path


def column(browser, index=0):
    rows = "[...document.querySelectorAll('#bursts tbody tr')]"
    return browser.evaluate(f"{rows}.map(row => row.cells[{index}].textContent)")


def click(browser, selector):
    browser.evaluate(f"document.querySelector({json.dumps(selector)}).click()")


def enter(browser, field, value, event):
    browser.evaluate(
        f"Object.assign(document.getElementById('{field}'), {{value: {json.dumps(value)}}})"
        f".dispatchEvent(new Event('{event}'))"
    )


def text(browser, selector):
    return browser.evaluate(f"document.querySelector({json.dumps(selector)}).textContent")


def test_the_table_sorts_by_number_with_blanks_last(browser, catalogue_page):
    browser.open(catalogue_page)
    assert column(browser)[:3] == ["2", "3", "1"]
    assert column(browser, 2)[:2] == ["candidate", "inconclusive ⚠"]
    click(browser, "[data-column=statistic] button")
    assert column(browser, 3)[:4] == ["-120.0", "9.0", "100.0", ""]
    click(browser, "[data-column=statistic] button")
    assert column(browser, 3)[:4] == ["100.0", "9.0", "-120.0", ""]
    click(browser, "[data-column=trigger] button")
    assert column(browser) == [str(n) for n in range(1, 21)]
    click(browser, "#next")
    assert column(browser)[0] == "21"
    assert text(browser, "#shown") == "21–40 of 2,704"
    assert browser.errors == []


def test_the_table_filters_every_row_and_not_only_those_shown(browser, catalogue_page):
    browser.open(catalogue_page)
    for typed, triggers in (
        ("grb902704", ["2704"]),
        ("002703", ["2703"]),
        ("DISK", ["4"]),
        ("?", []),
    ):
        enter(browser, "search", typed, "input")
        assert column(browser) == triggers
    enter(browser, "search", "", "input")
    enter(browser, "verdict", "rejected", "change")
    assert column(browser) == ["1"]
    assert browser.errors == []


def test_a_link_unfolds_its_burst(browser, catalogue_page):
    browser.open(catalogue_page)
    assert not browser.evaluate("document.getElementById('burst-2').open")
    click(browser, "#bursts a")
    assert browser.evaluate("document.getElementById('burst-2').open")


def test_markup_in_names_reasons_and_configs_stays_text(browser, tmp_path):
    findings = [finding(1, "candidate", MARKUP, MARKUP), finding(2, "failed", MARKUP)]
    chapter = Chapter(
        MARKUP,
        1,
        "candidate",
        paragraphs=[f"`{MARKUP}`"],
        warnings=[MARKUP],
        measurements=[(MARKUP, MARKUP)],
        pictures=[Picture("corner", "", problem=MARKUP)],
        tables=[TextTable(MARKUP, (MARKUP,), [(MARKUP,)], MARKUP)],
    )
    page = made_page(findings, Campaign(name=MARKUP, files={1: MARKUP}), chapters=[chapter])
    (tmp_path / "report.html").write_text(render_page(page), "utf-8")
    browser.open(tmp_path / "report.html")
    assert browser.evaluate("[window.ran, document.querySelector('.leak')]") == [None, None]
    assert browser.evaluate("document.scripts.length") == 2
    assert text(browser, "h1") == text(browser, "h3") == text(browser, "#details code") == MARKUP
    assert column(browser, 1) == [MARKUP, ""]
    assert column(browser, 10) == [MARKUP, MARKUP]
    assert json.loads(text(browser, "#config"))["files"] == {"1": MARKUP}
    assert browser.errors == []


def test_the_policy_stops_a_script_that_is_not_ours(browser, catalogue_page, tmp_path):
    tampered = catalogue_page.read_text("utf-8").replace("<main>", "<script>window.ran=1</script>")
    (tmp_path / "report.html").write_text(tampered, "utf-8")
    browser.open(tmp_path / "report.html")
    assert browser.evaluate("window.ran") is None
    assert len(browser.errors) == 1


def test_the_demos_report_is_whole_in_one_file(browser, demo_results, tmp_path):
    path = shutil.copyfile(demo_results / "report.html", tmp_path / "report.html")
    browser.open(path)
    widths = browser.evaluate(
        "Promise.all([...document.images].map(async image => "
        "{ image.loading = 'eager'; await image.decode(); return image.naturalWidth; }))"
    )
    assert len(widths) == len(list((demo_results / "figures").glob("*.png"))) >= 6
    assert min(widths) > 500
    assert text(browser, ".headline") == "1 lensing candidate among 8 bursts searched."
    assert len(column(browser)) == 8
    assert (browser.errors, browser.requests) == ([], [path.as_uri()])
