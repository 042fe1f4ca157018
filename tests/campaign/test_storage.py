import errno
import json
import math
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest

from grbsearch.core.errors import ConfigError, StorageError
from grbsearch.core.lightcurve import Floats
from grbsearch.engine.progress import PROGRESS_FILE, Progress
from grbsearch.results import layout
from grbsearch.search.decision import Decision
from grbsearch.storage import folder as folders
from grbsearch.storage import lock
from grbsearch.storage.codec import DamagedError, decode, encode, fingerprint
from grbsearch.storage.folder import Folder


@dataclass(frozen=True)
class Saved:
    decision: Decision
    samples: dict[str, Floats]


SAVED = Saved(
    Decision("candidate", "why", ln_bf=1 / 3, ln_bf_by_channel={2: -math.inf}),
    {"delay": np.linspace(0, 1, 50)},
)


def test_a_result_survives_saving_exactly():
    restored = decode(encode(SAVED), Saved)
    assert repr(restored.decision) == repr(SAVED.decision)
    assert fingerprint(restored) == fingerprint(SAVED)


def test_arrays_of_every_kind_come_back_as_numpy_reads_them():
    grid = np.arange(10 * 3, dtype=np.int32).reshape(10, 3)
    arrays = [grid, grid.T, grid[::2], grid > 4, np.array(2.5), np.empty((0, 3)), np.array(["σ"])]
    for saved, restored in zip(arrays, decode(encode(arrays), list[np.ndarray]), strict=True):
        np.testing.assert_array_equal(restored, saved, strict=True)
        assert restored.flags.writeable


def test_no_damage_gives_a_different_result():
    content = encode(SAVED)
    damaged = [content[:cut] for cut in range(0, len(content), 37)]
    damaged += [
        content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :] for at in range(len(content))
    ]
    refused = 0
    for version in damaged:
        try:
            assert fingerprint(decode(version, Saved)) == fingerprint(SAVED)
        except DamagedError:
            refused += 1
    assert refused > len(damaged) / 2


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    folder = Folder(str(tmp_path))
    folder.write("a.txt", "old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(StorageError, match=r"a\.txt: No space left"):
        folder.write("a.txt", "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.txt", "old")]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / layout.FORMAT).write_text(json.dumps({"format_version": layout.FORMAT_VERSION + 1}))
    with pytest.raises(StorageError, match="Upgrade grbsearch"):
        layout.check_format(Folder(str(tmp_path)))


def test_a_live_run_blocks_and_a_killed_one_does_not(tmp_path):
    code = (
        "import sys; from grbsearch.storage import folder, lock\n"
        "with lock.locked(folder.Folder(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    folder = Folder(str(tmp_path))
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as owner:
        owner.stdout.readline()
        with pytest.raises(ConfigError, match=f"process {owner.pid}"), lock.locked(folder):
            pass
        owner.kill()
    with lock.locked(folder) as held:
        assert not held.lost


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.1)
    return Folder(f"memory://{tmp_path.name}")


def test_a_lease_admits_one_run_at_a_time(bucket):
    with lock.locked(bucket), pytest.raises(ConfigError, match="another run"), lock.locked(bucket):
        pass
    assert bucket.read("run.lock.json") is None


def test_the_lease_of_a_vanished_machine_is_taken_over(bucket):
    bucket.write("run.lock.json", json.dumps({"host": "gone", "pid": 1, "token": "theirs"}))
    with lock.locked(bucket):
        assert b"theirs" not in bucket.read("run.lock.json")


def test_a_run_that_lost_its_lease_stops_writing(bucket):
    with lock.locked(bucket) as held:
        while not held.lost:
            bucket.write("run.lock.json", json.dumps({"token": "theirs"}))
            time.sleep(0.05)
        with pytest.raises(StorageError, match="took over"):
            held.check()
    assert b"theirs" in bucket.read("run.lock.json")


@pytest.mark.parametrize("service", ["refuses", "ignores"])
def test_two_runs_race_for_a_bucket_without_conditional_writes(bucket, monkeypatch, service):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 2.5)
    pipe, both_found_it_free, tried, outcomes = (
        bucket.fs.pipe_file,
        threading.Barrier(2),
        threading.Barrier(2),
        [],
    )

    def pipe_file(path, content, mode="overwrite"):
        if mode == "create":
            both_found_it_free.wait(60)
            if service == "refuses":
                raise OSError("A header you provided implies functionality that is not implemented")
        pipe(path, content)

    def run():
        try:
            with lock.locked(bucket):
                outcomes.append("held")
                tried.wait(60)
        except ConfigError:
            outcomes.append("refused")
            tried.wait(60)

    monkeypatch.setattr(bucket.fs, "pipe_file", pipe_file)
    other = threading.Thread(target=run)
    other.start()
    run()
    other.join()
    assert sorted(outcomes) == ["held", "refused"]


def test_a_disk_without_locks_or_hard_links_takes_a_lease(bucket, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    for call in ("fcntl.flock", "os.link"):
        monkeypatch.setattr(call, unsupported)
    disk = Folder(str(tmp_path))
    with lock.locked(disk), pytest.raises(ConfigError, match="another run"), lock.locked(disk):
        pass
    assert not lock.holder(disk)


def test_no_object_in_a_bucket_changes_faster_than_google_allows(bucket, monkeypatch):
    monkeypatch.setattr(folders, "REWRITE_SECONDS", 0.2)
    bucket.is_remote, changes = True, {}
    for method in ("pipe_file", "rm_file"):

        def noting(path, *arguments, change=getattr(bucket.fs, method), **options):  # noqa: B008
            changes.setdefault(path, []).append(time.monotonic())
            change(path, *arguments, **options)

        monkeypatch.setattr(bucket.fs, method, noting)
    progress = Progress(bucket)
    for _ in range(2):
        with lock.locked(bucket):
            for stage in range(20):
                with progress.stage(str(stage)):
                    pass
            progress.flush()
    assert json.loads(bucket.read(PROGRESS_FILE))["stage"] == "19"
    assert len(changes) == 2 and len(changes[bucket.path(PROGRESS_FILE)]) < 20
    assert min(b - a for times in changes.values() for a, b in pairwise(times)) >= 0.2
