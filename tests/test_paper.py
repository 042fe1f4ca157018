"""The paper's two bursts, from real files, through the command line."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from grbsearch import Results
from grbsearch.cli import main
from grbsearch.core.errors import ConfigError
from grbsearch.fit.samplers import resolve_sampler

pytestmark = pytest.mark.slow

# ln Z of (one lensed FRED, two free FREDs) in channels 1 to 4, from an independent integration.
REFERENCE = {
    3770: [(-692.87, -697.53), (-664.11, -671.04), (-720.77, -725.39), (-630.39, -630.25)],
    973: [(-3854.18, -3626.06), (-3969.24, -3667.75), (-4015.72, -3642.32), (-2986.63, -2971.82)],
}


def grbsearch(*arguments):
    command = [sys.executable, "-m", "grbsearch", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module", params=["slice", "multinest"])
def results(request, real_archive, tmp_path_factory):
    try:
        sampler = resolve_sampler(request.param)
    except ConfigError as missing:
        pytest.skip(str(missing))
    out = tmp_path_factory.mktemp(sampler)
    options = ["--archive", real_archive, "--out", out, "--sampler", sampler]
    done = grbsearch("run", "configs/paper.yaml", *options, "--set", "report.max_bursts=0")
    assert done.returncode == 0, done.stderr
    assert f"sampler: {sampler}" in done.stderr
    found = Results(out)
    assert set(found.evidences["sampler"]) == {found.summary["sampler"]} == {sampler}
    return found


def test_every_evidence_matches_the_reference(results):
    assert len(results.evidences) == 16
    for fit in results.evidences:
        expected = REFERENCE[fit["trigger"]][fit["channel"] - 1][0 if fit["lensed"] else 1]
        assert fit["ln_z"] == pytest.approx(expected, abs=0.15)


def test_grb_950830_is_a_candidate_and_grb_911031_is_rejected(results):
    lens, other = results.bursts
    assert (lens["trigger"], lens["verdict"], other["verdict"]) == (3770, "candidate", "rejected")
    assert lens["acf_lag"] == pytest.approx(0.39, abs=0.0025)
    assert lens["delay"] == pytest.approx(0.398, abs=0.004)
    assert lens["flux_ratio"] == pytest.approx(1.39, abs=0.06)
    assert 5e4 < lens["mass"] < 7e4
    assert float(results.posterior(3770, 3)["flux_ratio"].median()) == pytest.approx(1.52, abs=0.1)


def test_two_chosen_bursts_give_no_density(results):
    assert results.summary["density"] is None
    assert "limits" not in results.population
    assert not results.summary["trials"]["fair_sample"]


@pytest.mark.parametrize(
    ("redshift", "omega"),
    [(0.1, 0.367), (0.5, 0.01516), (1, 0.004213), (1.34, 0.002564), (2, 0.001377), (5, 0.0004367)],
)
def test_the_density_command(redshift, omega):
    line = f"density --events 1 --bursts 2679 --mass 5.5e4 --source-redshift {redshift} --json"
    answer = json.loads(CliRunner().invoke(main, line).stdout)["omega"]
    assert answer["value"] == pytest.approx(omega, rel=0.01)
    assert answer["upper"] / answer["value"] == pytest.approx(3.907, rel=0.001)
