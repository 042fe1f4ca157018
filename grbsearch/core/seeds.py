"""Seeds that depend on what a task is, never on when or where it runs."""

import hashlib


def derive_seed(seed: int, *labels: object) -> int:
    """A 31-bit seed for the task that `labels` name, independent of every other task's."""
    text = "\x1f".join(str(part) for part in (seed, *labels))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4]) >> 1
