"""Steps that misbehave on demand. Workers import this, so it stays light."""

import ctypes
import os
import signal
import subprocess
import time
from pathlib import Path


def note(journal, burst=None):
    """Record that a try began, and return how many have."""
    with Path(journal).open("a") as file:
        file.write(f"{os.getpid()}\n")
    return len(tries(journal))


def tries(journal):
    """The process of each try so far."""
    return [int(pid) for pid in Path(journal).read_text().split()] if Path(journal).exists() else []


def hang(*_, **__):
    """Never return, and hold the interpreter's lock, as compiled code can."""
    while True:
        ctypes.PyDLL(None).sleep(1000)


def hang_once(journal):
    return hang() if (count := note(journal)) == 1 else count


def hang_with_child(journal, burst):
    note(journal)
    child = subprocess.Popen(["sleep", "1000"])
    Path(f"{journal}.child").write_text(str(child.pid))
    hang()


def crash(journal, times, burst):
    if (count := note(journal)) <= times:
        os.kill(os.getpid(), signal.SIGKILL)
    return count


def complain(message, burst):
    raise OSError(message)


def nap(seconds, burst):
    time.sleep(seconds)
    return burst


def wait_for_file(path, burst):
    while not Path(path).exists():
        time.sleep(0.01)
    return burst


def home(burst):
    return str(Path.home())
