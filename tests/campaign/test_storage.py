import json
import math
import subprocess
import sys
import time
from dataclasses import dataclass

import numpy as np
import pytest

from grbsearch.core.errors import ConfigError, StorageError
from grbsearch.core.lightcurve import Floats
from grbsearch.results import layout
from grbsearch.search.decision import Decision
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
