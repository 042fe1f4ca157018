"""Read a campaign file and apply the command line's overrides."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from grbsearch.campaign.config import Campaign
from grbsearch.campaign.file_sets import number_files
from grbsearch.core.errors import ConfigError, DataError
from grbsearch.core.urls import redact
from grbsearch.core.validation import validate
from grbsearch.storage.textfiles import parse_triggers, read_text
from grbsearch.storage.yaml_file import MAX_BYTES, normal_key, parse_yaml

_PACKAGE = Path(__file__).parents[1]
# The wheel carries the campaigns inside the package; a checkout has them beside it.
_SHIPPED = next(f for f in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if f.is_dir())
_INLINE_TRIGGERS = re.compile(r"(?:bn|[-+.\d\s,;])*")


def shipped_campaigns() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.yaml"))}


def load_campaign(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    assignments: Sequence[str] = (),
) -> Campaign:
    """The campaign in a file, or a shipped one by name.

    `overrides` maps dotted keys to values, and `assignments` are `key=value` with YAML values.
    """
    path = _locate(os.fspath(path))
    try:
        tree = parse_yaml(read_text(path, MAX_BYTES), redact(path))
    except DataError as error:
        raise ConfigError(str(error)) from None
    if tree is None:
        # An empty file is more often an accident than a wish to fetch the whole archive.
        raise ConfigError(f"{redact(path)} is empty. `grbsearch init` writes a campaign.")
    if not isinstance(tree, dict):
        raise ConfigError(f"{redact(path)} must hold `key: value` lines, as `grbsearch init` shows")
    folder = None if "://" in path else Path(path).parent
    _resolve_inputs(tree, folder)
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise ConfigError(f"--set {redact(assignment)}: write key=value, as in fit.n_live=800")
        _assign(tree, key, parse_yaml(text, f"--set {key}"))
    for key, value in (overrides or {}).items():
        _assign(tree, key, value)
    _resolve_inputs(tree, None)
    return validate(Campaign, tree, redact(path))


def _locate(path: str) -> str:
    if "://" in path or Path(path).is_file():
        return path
    name = path.removeprefix("configs/").removesuffix(".yaml")
    is_shipped_name = path in (name, f"configs/{name}.yaml")
    return str(shipped_campaigns().get(name, path)) if is_shipped_name else path


def _assign(tree: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, last = (normal_key(part) for part in dotted.split("."))
    for depth, name in enumerate(parents):
        child = tree.get(name) or {}
        if not isinstance(child, dict):
            section = ".".join(parents[: depth + 1])
            raise ConfigError(f"cannot set {dotted}: {section} is a value, not a section")
        tree[name] = dict(child)
        tree = tree[name]
    tree[last] = value


def _resolve_inputs(tree: dict[str, Any], folder: Path | None) -> None:
    """Read the trigger list, and look for input files beside the campaign that names them."""
    if isinstance(files := tree.get("files"), dict):
        tree["files"] = {key: _beside(folder, file) for key, file in files.items()}
    elif files is not None:
        tree["files"] = number_files(_patterns(files), folder)
    followup = tree.get("followup")
    learned = followup.get("learned") if isinstance(followup, dict) else None
    if isinstance(learned, dict) and "file" in learned:
        learned["file"] = _beside(folder, learned["file"])
    triggers = tree.get("triggers")
    if isinstance(triggers, str):
        tree["triggers"] = _read_triggers(triggers.strip(), folder)
    if tree.get("triggers") == []:
        raise ConfigError("triggers: the list is empty. Name at least one trigger, or write `all`.")


def _patterns(files: Any) -> list[str]:
    patterns = files if isinstance(files, list | tuple) else [files]
    if not patterns or not all(isinstance(p, str | os.PathLike) and p for p in patterns):
        raise ConfigError(
            "files: give a folder, a glob, a list of those, or `number: file` lines. "
            "Put quotes round a folder's name if it is a number."
        )
    return [os.fspath(pattern) for pattern in patterns]


def _read_triggers(text: str, folder: Path | None) -> str | list[int]:
    if text.lower() == "all":
        return "all"
    try:
        if not _INLINE_TRIGGERS.fullmatch(text):
            text = read_text(_beside(folder, text), MAX_BYTES)
        return parse_triggers(re.sub(r"(?i)\bbn(?=\d{9})", "", text))
    except DataError as error:
        raise ConfigError(
            f"triggers: {error}. Give `all`, numbers such as 105,143, or a file of numbers."
        ) from None


def _beside(folder: Path | None, file: Any) -> Any:
    if folder is None or not isinstance(file, str) or "://" in file:
        return file
    return str(folder / Path(file).expanduser())
