"""Python's collection of cycles, which adds a fifth to importing and compiling."""

import atexit
import gc


def collect_seldom() -> None:
    """Only for a process of our own, never for a user's program."""
    if gc.get_threshold()[0] < 100_000:
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
