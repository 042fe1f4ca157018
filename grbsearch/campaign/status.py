"""Where a campaign stands. It only reads, so it is safe beside a running one."""

import json
import time
from typing import Any

from grbsearch.campaign import layout
from grbsearch.campaign.config import Campaign
from grbsearch.campaign.folder import Folder
from grbsearch.campaign.lock import is_alive
from grbsearch.campaign.progress import PROGRESS_FILE
from grbsearch.report.text import result_lines


def status_lines(campaign: Campaign) -> list[str]:
    folder = Folder(campaign.out)
    layout.check_format(folder)
    progress, summary = _read(folder, PROGRESS_FILE), _read(folder, layout.SUMMARY)
    if not progress and not summary:
        return [f"{folder.describe()}: not started"]
    lines = [f"{folder.describe()}: {_activity(progress)}"] if progress else []
    fits, failures = (len(folder.names(f"work/{kind}")) for kind in ("fits", "failures"))
    lines.append(f"{fits} fits saved, {failures} failed tasks")
    if summary:
        lines += ["", "The last finished result:", *result_lines(summary)]
    return lines


def _activity(progress: dict[str, Any]) -> str:
    where = f"{progress['stage']}, {progress['done']} of {progress['total']} {progress['unit']}"
    alive = is_alive(progress)
    if alive:
        return f"running: {where}"
    if alive is None and progress["running"]:
        age = time.time() - progress["time"]
        return f"last heard from {progress['host']} {age:.0f} s ago: {where}"
    if progress["running"] or progress["done"] < progress["total"]:
        return f"stopped in {where}. Run the same command again to resume."
    return f"not running. Last stage: {where}"


def _read(folder: Folder, name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(folder.read(name) or b"{}"))
    except (ValueError, TypeError):
        return {}
