"""The files of a results folder, and its format version."""

import json

from grbsearch.core.errors import StorageError
from grbsearch.storage.folder import Folder

FORMAT_VERSION = 1

FORMAT = "format.json"
BURSTS = "bursts.ecsv"
EVIDENCES = "evidences.ecsv"
SUMMARY = "summary.json"
BACKGROUND = "background.json"
REPORT = "report.html"
POPULATION = "population"
FOLLOWUP = "followup"
CATALOGUE = "work/catalogue.json"


def findings_file(trigger: int) -> str:
    return f"work/findings/{trigger}.npz"


def check_format(folder: Folder) -> bool:
    """Refuse a folder that a later release wrote. False if it has no readable version."""
    for name in (FORMAT, SUMMARY):
        try:
            version = int(json.loads(folder.read(name) or b"")["format_version"])
        except (ValueError, KeyError, TypeError):
            continue
        if version > FORMAT_VERSION:
            raise StorageError(
                f"{folder.describe()} has results format {version}, and this grbsearch reads up "
                f"to {FORMAT_VERSION}. Upgrade grbsearch, or choose another folder."
            )
        return name == FORMAT
    return False


def write_format(folder: Folder) -> None:
    folder.write(FORMAT, json.dumps({"format_version": FORMAT_VERSION}) + "\n")
