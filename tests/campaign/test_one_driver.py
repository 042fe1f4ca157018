import numpy as np
import pytest
from click.testing import CliRunner

import grbsearch
from grbsearch.campaign.loader import load_campaign
from grbsearch.campaign.single import search_burst
from grbsearch.cli import main
from grbsearch.core import methods
from grbsearch.search.measure import measure
from grbsearch.storage.codec import plain
from grbsearch.store.reader import Store

pytestmark = pytest.mark.slow


def test_inspect_calibration_and_a_campaign_give_identical_numbers(demo_results):
    results = grbsearch.Results(demo_results)
    trigger = int(results.bursts["trigger"][0])
    expected = plain(results._findings(trigger).decision)
    burst = Store(demo_results / "store.zarr").load(trigger)
    recipe = load_campaign("batse", {"fit.sampler": "slice"}).recipe

    inspected = search_burst(burst, recipe)
    np.testing.assert_equal(plain(inspected.findings.decision), expected)
    assert [fit.summary.ln_z for fit in inspected.findings.fits] == [
        row["ln_z"] for row in results.evidences if row["trigger"] == trigger
    ]
    assert measure(burst, recipe.screen, tested=False).statistic == expected["statistic"]


def test_a_new_method_version_makes_a_hand_set_verdict_stale(tmp_path, demo_results, monkeypatch):
    file = tmp_path / "by-hand.yaml"
    file.write_text(
        f"out: {tmp_path}/out\nstore: {tmp_path}/store.zarr\nfit: {{sampler: slice}}\n"
        "bursts: {5: {source: tte, window: [-0.1, 1.0], channels: [3], null_pulses: [1]}}"
    )
    results = grbsearch.run_campaign(file, {"archive.url": demo_results / "archive"})
    assert results.bursts["ln_bf"][0] > 8
    assert results.bursts["p_value"][0] < 1e-4
    assert CliRunner().invoke(main, ["reduce", str(file)]).exit_code == 0
    for method in ("combine", "search"):
        with monkeypatch.context() as patch:
            patch.setitem(methods.VERSIONS, method, methods.VERSIONS[method] + 1)
            refusal = CliRunner().invoke(main, ["reduce", str(file)]).output
            assert "`grbsearch run` first" in refusal
