import numpy as np
import pytest

from grbsearch.campaign import own_files
from grbsearch.campaign.fetch_stage import fetch_bursts
from grbsearch.campaign.loader import load_campaign
from grbsearch.campaign.workspace import open_workspace


@pytest.mark.parametrize("seconds_alone", [100, pytest.param(0, marks=pytest.mark.slow)])
def test_a_folder_is_fetched_on_the_driver_or_workers(tmp_path, capfd, monkeypatch, seconds_alone):
    monkeypatch.setattr(own_files, "_SECONDS_ALONE", seconds_alone)
    counts = np.random.default_rng(0).poisson(50, (70, 40))
    (tmp_path / "in").mkdir()
    for number, row in enumerate(counts, 1):
        np.savetxt(tmp_path / "in" / f"{number}_burst.txt", np.c_[np.arange(40) * 0.064, row])
    (tmp_path / "in" / "99_empty.txt").touch()
    (tmp_path / "c.yaml").write_text(f"files: in\nout: {tmp_path}/out\ncluster: {{cpus: 1}}")

    with open_workspace(load_campaign(tmp_path / "c.yaml")) as workspace:
        assert fetch_bursts(workspace) == 1
        assert workspace.records[70].name == "70_burst.txt"
        assert "it is empty" in workspace.records[99].reason
        stored = [workspace.store.load(n).curves["user"].counts[0] for n in (1, 64, 70)]
    np.testing.assert_array_equal(stored, counts[[0, 63, 69]])
    said = capfd.readouterr().err
    assert "71 of 71 bursts" in said
    assert "1_burst.txt and 69 more: 'column 1' is taken for the bins' centres" in said
    assert ("ray:" in said) == (seconds_alone == 0)
