import numpy as np
import pytest

from grbsearch.archive.imports import File, parse_files
from grbsearch.campaign import own_files
from grbsearch.campaign.fetch_stage import fetch_bursts
from grbsearch.campaign.loader import load_campaign
from grbsearch.campaign.workspace import open_workspace
from grbsearch.storage.steps import Failure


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
    assert "99_empty.txt: it is empty" in said
    assert "71 of 71 bursts" in said
    assert "1_burst.txt and 69 more: 'column 1' is taken for the bins' centres" in said
    assert ("ray:" in said) == (seconds_alone == 0)


def test_a_file_that_kills_its_worker_fails_alone(monkeypatch):
    class Workers:
        def each(self, call, batches, at_once):
            for batch in batches:
                is_fatal = any(file.trigger == 2 for file in batch)
                yield batch, Failure("its worker process died") if is_fatal else call(batch)

    monkeypatch.setattr(own_files, "_SECONDS_ALONE", 0)
    files = [File(number, "f.csv", "f.csv", b"start,stop,counts\n0,1,5") for number in range(4)]
    parsed = own_files._spread(Workers(), parse_files, [files[:1], files[1:]])
    reasons = {entry.trigger: entry.reason for batch in parsed for entry in batch}
    assert reasons == {0: "", 1: "", 2: "f.csv: its worker process died", 3: ""}
