"""The records of failed work in a results folder, and how they are told to people."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass

from grbsearch.storage.folder import Folder

FAILURES = "work/failures"
_CAUSES_SHOWN = 5
_BURSTS_SHOWN = 10


@dataclass(frozen=True)
class FailedWork:
    """One file of `FAILURES`. Version 0.1.0 saved only the cause."""

    cause: str
    trigger: int | None = None
    stage: str = ""

    def encode(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def decode(cls, content: bytes | None) -> "FailedWork | None":
        """None if the file is missing or damaged."""
        with suppress(ValueError, KeyError, TypeError):
            saved = json.loads(content or b"")
            cause, trigger = str(saved["cause"]), saved.get("trigger")
            return cls(cause, None if trigger is None else int(trigger), saved.get("stage") or "")
        return None


def failure_file(key: str) -> str:
    return f"{FAILURES}/{key}.json"


def read_failures(folder: Folder) -> dict[str, FailedWork]:
    """Every record that can be read, by the name of its file."""
    names = folder.names(FAILURES)
    records = zip(names, map(FailedWork.decode, folder.read_many(names)), strict=True)
    return {name: record for name, record in records if record}


def failure_lines(failures: Iterable[FailedWork]) -> list[str]:
    """Name each failed burst and its first cause. Bursts with the same cause share a line."""
    bursts: dict[tuple[str, str], list[int | None]] = {}
    named = set()
    for failure in sorted(failures, key=lambda failure: failure.trigger or 0):
        if failure.trigger is None or (failure.stage, failure.trigger) not in named:
            named.add((failure.stage, failure.trigger))
            bursts.setdefault((failure.stage, failure.cause), []).append(failure.trigger)
    groups = sorted(bursts.items(), key=lambda group: -len(group[1]))
    lines = [
        f"{stage or 'a task'} failed{_naming(triggers)}: {cause}"
        for (stage, cause), triggers in groups[:_CAUSES_SHOWN]
    ]
    if rest := [trigger for _, triggers in groups[_CAUSES_SHOWN:] for trigger in triggers]:
        lines.append(f"{len(rest)} more failed{_naming(rest)}: see the files in {FAILURES}")
    return lines


def _naming(triggers: list[int | None]) -> str:
    known = sorted({trigger for trigger in triggers if trigger is not None})
    if not known:
        return ""
    more = f" and {len(known) - _BURSTS_SHOWN} more" if len(known) > _BURSTS_SHOWN else ""
    return f" on trigger{'s' * (len(known) > 1)} {', '.join(map(str, known[:_BURSTS_SHOWN]))}{more}"
