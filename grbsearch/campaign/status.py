"""Where a campaign stands. It only reads, so it is safe beside a running one."""

import json
import time
from typing import Any

from grbsearch.campaign.config import Campaign
from grbsearch.engine.failures import failure_lines, read_failures
from grbsearch.engine.progress import PROGRESS_FILE
from grbsearch.report.text import result_lines
from grbsearch.results import layout
from grbsearch.storage.folder import Folder
from grbsearch.storage.lock import holder, is_alive


def status_lines(campaign: Campaign) -> list[str]:
    folder = Folder(campaign.out)
    layout.check_format(folder)
    progress, summary = _read(folder, PROGRESS_FILE), _read(folder, layout.SUMMARY)
    owner = holder(folder)
    if not (progress or summary or owner):
        return [f"{folder.describe()}: not started"]
    lines = [f"{folder.describe()}: {_activity(owner, progress, finished=bool(summary))}"]
    failures = read_failures(folder).values()
    lines.append(f"{len(folder.names('work/fits'))} pulse fits saved, {len(failures)} failed tasks")
    lines += failure_lines(failures)
    if summary:
        lines += ["", "The last finished result:", *result_lines(summary)]
    return lines


def _activity(owner: dict[str, Any], progress: dict[str, Any], *, finished: bool) -> str:
    try:
        where = "{stage}, {done} of {total} {unit}".format(**progress)
        age = time.time() - progress["time"]
        finished = finished and progress["done"] >= progress["total"]
    except (KeyError, TypeError):
        where, age = "start-up", 0
    alive = is_alive(owner) if owner else False
    if alive:
        return f"running: {where}"
    if alive is None:
        return f"last heard from {owner.get('host')} {age:.0f} s ago: {where}"
    if owner or not finished:
        return f"stopped after {where}. `grbsearch run` does what is left."
    return f"not running. Last stage: {where}"


def _read(folder: Folder, name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(folder.read(name) or b"{}"))
    except (ValueError, TypeError):
        return {}
