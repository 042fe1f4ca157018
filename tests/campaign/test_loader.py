import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from grbsearch.campaign.loader import load_campaign, shipped_campaigns
from grbsearch.campaign.reference import template
from grbsearch.core.errors import ConfigError
from scripts.write_campaign_reference import reference_tables

CLEAN = """\
name: é
triggers: [105, 3770]
fit: {sampler: slice, n_live: 1000, target_error: 0.05}
bursts:
  105: {source: tte, window: [-0.1, 1.0]}
"""
MANUAL = Path(__file__).parents[2] / "docs" / "campaign.md"


@pytest.fixture
def load(tmp_path):
    def load(content, *assignments):
        file = tmp_path / "campaign.yaml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_campaign(file, assignments=assignments)

    return load


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("105", "0105").replace("3770", "03770"),
        CLEAN.replace("1000", "1e3").replace("0.05", "5e-2"),
        CLEAN.replace("0.05", '"0,05"').replace("[-0.1, 1.0]", '"-0,1; 1,0"'),
        CLEAN.replace("sampler: slice", "Sampler: Slice").replace("tte", "TTE"),
        CLEAN.replace("[105, 3770]", "105; 3770"),
        CLEAN.replace("  105", "\u00a0\u00a0105").replace("-0.1", "\u22120.1"),
        CLEAN + "screen:\n  # max_lags: 2\n",
    ],
)
def test_a_campaign_as_people_save_it_equals_the_clean_one(load, saved):
    assert load(saved) == load(CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fit: {n_lvie: 100}", "fit.n_lvie: unknown key. Did you mean n_live"),
        ("n_live: 100", "Did you mean fit.n_live"),
        ("bursts: {1: {source: tte, window: [0, 1], prior: {}}}", "bursts.1.prior.*mean priors"),
        ("bursts: {1: {source: tte}}", "bursts.1.window: this is required"),
        ("bursts: {1: {source: tte, window: [2, 1]}}", "first before last"),
        ("bursts: {1: {source: tte, window: [0, 1], shapes: [frde]}}", "shape 'frde'.*fredx"),
        ("bursts: {1: {source: tte, window: [0, 1], channels: [0, 1]}}", "stand alone"),
        ("fit: {sampler: emcee}", "fit.sampler.*'multinest' or 'slice'.*emcee"),
        ("fit: {n_live: '1,000'}", "fit.n_live.*integer"),
        ("fit: slice", "fit: this is a section"),
        ("seed: 1\nSeed: 2", "line 2: seed is set twice"),
        ("fit:\n\tranks: 2", "line 2.*spaces, not tabs"),
        ("triggers: []", "triggers: the list is empty"),
        ("triggers: [1, x]", "triggers.1"),
        ("triggers: absent.txt", "absent.txt: there is no such file"),
        ("files: absent/*.csv", "files: 'absent/.*has no data files"),
        ("files: []", "files: give a folder"),
        ("", "is empty"),
        ("- 1", "key: value"),
        ("a: " + "[" * 5000, "nested more than"),
        ("a: &a [*a]", "nested more than"),
    ],
)
def test_a_bad_campaign_is_refused_with_its_key_and_fix(load, text, message):
    with pytest.raises(ConfigError, match=message):
        load(text)


def test_aliases_cannot_expand_without_bound(load):
    levels = [f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 10)}]" for n in range(1, 12)]
    with pytest.raises(ConfigError, match="counting aliases"):
        load("\n".join(["k0: &k0 1", *levels]))


def test_an_override_changes_one_alias_only(load):
    text = "bursts:\n  1: &same {source: tte, window: [0, 1]}\n  2: {<<: *same, bin_width: 0.1}"
    campaign = load(text, "bursts.01.window=[0, 2]")
    assert [burst.window for burst in campaign.bursts.values()] == [(0, 2), (0, 1)]


def test_input_files_are_found_beside_the_campaign(load, tmp_path):
    (tmp_path / "list.txt").write_text("trigger\n0105\n7\n")
    campaign = load("triggers: list.txt\nfiles: {7: mine.csv}")
    assert campaign.listed_triggers == (7, 105)
    assert campaign.files == {7: str(tmp_path / "mine.csv")}


def make_files(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_a_folders_files_keep_their_numbers_when_others_come(load, tmp_path):
    named = {90926181: "bn090926181.csv.gz", 551: "tteascii.00551", 7: "007_first.txt"}
    clutter = ["README.txt", ".DS_Store", "plot.png", "deeper/x.csv"]
    make_files(tmp_path / "my [data]", *named.values(), "konus.txt", "090709A.txt", *clutter)
    before = load("files: my [data]").files
    assert {n: Path(before[n]).name for n in before if n < 10**9} == named
    assert len(before) == 5
    make_files(tmp_path / "my [data]", "a.txt", "bn080916009_1.csv", "bn080916009_2.csv")
    after = load("files: my [data]/")
    assert before.items() < after.files.items()
    assert len(after.listed_triggers) == 8


def test_globs_lists_and_urls_give_the_same_numbers(load, tmp_path, monkeypatch):
    make_files(tmp_path / "in", "a/data.txt", "b/data.txt", "b/info.dat", "c.txt")
    files = load("files: in/**/*.txt").files
    assert sorted(files.values()) == sorted(map(str, tmp_path.glob("in/**/*.txt")))
    assert load(f"files: [in/*/data.txt, '{tmp_path}/in/c.txt', in/*.txt]").files == files
    assert load(f"files: file://{tmp_path}/in/**/*.txt").files.keys() == files.keys()
    assert load(f"files: file://{tmp_path}/in").files.keys() == load("files: in").files.keys()
    monkeypatch.chdir(tmp_path / "in")
    assert load("seed: 1", "files='**/*.txt'").files.keys() == files.keys()


def test_a_folder_of_one_bursts_mission_files_is_one_burst(load, tmp_path):
    gbm, batse = tmp_path / "in/bn090926181/current", tmp_path / "in/03770_burst"
    make_files(
        gbm, *(f"glg_{kind}_bn090926181_v00.fit" for kind in ("tte_n3", "tte_n6", "tcat_all"))
    )
    make_files(
        batse, "tte_bfits_3770.fits.gz", "discsc_bfits_3770.fits.gz", "tte_list_3770.fits.gz"
    )
    assert load("files: in/**").files == {3770: str(batse), 90926181: str(gbm)}
    assert load("files: in/03770_burst").files == {3770: str(batse)}
    assert load("files: in/**/discsc*").files == {3770: str(batse / "discsc_bfits_3770.fits.gz")}


def test_a_refusal_shows_no_password(load):
    with pytest.raises(ConfigError) as refusal:
        load("seed: https://me:hunter2@127.0.0.1/x")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("name", shipped_campaigns())
def test_shipped_campaigns_load_from_any_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_campaign(name) == load_campaign(f"configs/{name}.yaml")


def test_the_template_shows_the_true_defaults(load):
    head, mark, rest = template().partition("my-burst.csv\n")
    uncommented = load(head + mark + re.sub(r"(?m)^( *)#(?=\w)", r"\1", rest))
    assert uncommented.model_dump() == load(template()).model_dump()


def test_the_manual_matches_the_schema(load):
    page = MANUAL.read_text()
    assert page.endswith(reference_tables()), "run scripts/write_campaign_reference.py"
    assert load(re.search(r"```yaml\n(.*?)```", page, re.S)[1]).fit.sampler == "slice"


@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 5),
    st.text("-:{}[],&*!?|>#'\"\n 01e.aé\0", max_size=6),
)
def test_a_mangled_campaign_loads_or_is_refused(tmp_path_factory, at, cut, inserted):
    file = tmp_path_factory.getbasetemp() / "mangled.yaml"
    file.write_text(CLEAN[:at] + inserted + CLEAN[at + cut :])
    try:
        assert load_campaign(file).seed == 0
    except ConfigError as refusal:
        assert "mangled.yaml" in str(refusal) or "triggers" in str(refusal)
