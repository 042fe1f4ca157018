"""Locks, messages and `status`, which need no Ray."""

import json
import time

import pytest

from grbsearch.campaign.config import Campaign
from grbsearch.campaign.status import status_lines
from grbsearch.core.errors import StorageError
from grbsearch.engine.progress import PROGRESS_FILE, Progress
from grbsearch.storage import lock
from grbsearch.storage.folder import Folder


@pytest.fixture
def bucket(tmp_path):
    return Folder(f"memory://{tmp_path.name}")


def activity(folder):
    return status_lines(Campaign(out=folder.url))[0]


def test_a_run_that_slept_through_its_lease_writes_nothing_on_waking(bucket, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 100)
    with lock.locked(bucket) as held:
        bucket.write("run.lock.json", json.dumps({"token": "theirs"}))
        morning = time.time() + 8 * 3600
        monkeypatch.setattr(time, "time", lambda: morning)
        with pytest.raises(StorageError, match="took over"):
            held.check()


def test_a_process_in_another_container_is_not_taken_for_dead():
    here = lock.this_process()
    assert lock.is_alive(here) is True
    assert lock.is_alive({**here, "started": here["started"] - 60}) is False
    assert lock.is_alive({**here, "started": 0, "system": "another"}) is None


def test_status_follows_a_run(tmp_path):
    folder = Folder(str(tmp_path))
    assert activity(folder).endswith("not started")
    with lock.locked(folder):
        with Progress(folder).stage("fit") as update:
            update(3, 8)
        assert activity(folder).endswith("running: fit, 3 of 8 bursts")
    assert "stopped after fit, 3 of 8 bursts" in activity(folder)
    folder.write(PROGRESS_FILE, '{"stage": 1}')
    assert "stopped" in activity(folder)


def test_status_of_a_run_on_another_machine(bucket):
    bucket.write("run.lock.json", json.dumps({"host": "head", "pid": 1}))
    progress = {"stage": "fit", "unit": "bursts", "done": 3, "total": 8, "time": time.time() - 600}
    bucket.write(PROGRESS_FILE, json.dumps(progress))
    assert "last heard from head 6" in activity(bucket)


def test_a_back_ends_error_shows_no_secret():
    folder = Folder("memory://me:hunter2@bucket/out")
    with pytest.raises(StorageError) as caught, folder.explaining("write", "a.txt"):
        raise ValueError('Invalid bucket name "me:hunter2@bucket"')
    assert str(caught.value).endswith('memory://bucket/out/a.txt: Invalid bucket name "bucket"')
