"""Figures as files under `figures/`. Those of unchanged results are not drawn again."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from matplotlib.figure import Figure

from grbsearch import __version__
from grbsearch.core.errors import GrbsearchError
from grbsearch.core.urls import redact
from grbsearch.report import style
from grbsearch.storage.codec import fingerprint
from grbsearch.storage.folder import Folder

FIGURES = "figures"
_RECORDS = "work/figures"


@dataclass(frozen=True)
class Plot:
    """A figure that has yet to be drawn."""

    name: str
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Picture:
    """A figure for the page, or why there is none. `stem` is its path without the suffix."""

    name: str
    caption: str
    stem: str = ""
    png: bytes = b""
    problem: str = ""

    @property
    def size(self) -> tuple[int, int]:
        """In pixels, from the PNG's header."""
        return int.from_bytes(self.png[16:20]), int.from_bytes(self.png[20:24])


class Gallery:
    """Draws and saves groups of figures, such as those of one burst."""

    def __init__(
        self, folder: Folder, write: Callable[[str, bytes], None], warn: Callable[[str], None]
    ) -> None:
        self._folder, self._write, self._warn = folder, write, warn
        self._current: set[str] = set()

    def group(
        self, prefix: str, inputs: object, plots: Callable[[], Sequence[Plot]]
    ) -> list[Picture]:
        """The figures of `plots`, which must depend on nothing but `inputs`."""
        record, key = f"{_RECORDS}/{prefix}.json", fingerprint(inputs, _drawing_code())
        pictures = self._saved(record, key)
        if pictures is None:
            pictures, digests = self._draw_all(prefix, plots)
            # A failure may pass, so a group that has one is tried again by the next report.
            if not any(picture.problem for picture in pictures):
                entries = [(picture.name, picture.caption, picture.stem) for picture in pictures]
                saved = {"key": key, "pictures": entries, "digests": digests}
                self._write(record, json.dumps(saved).encode())
        self._current.update(picture.stem for picture in pictures if not picture.problem)
        return pictures

    def remove_stale(self, names: Iterable[str]) -> None:
        """Remove earlier runs' figures of these names. The user's own files stay."""
        ours = re.compile(rf"({FIGURES}/(?:\d+|population)_(?:{'|'.join(names)}))\.(?:png|pdf)")
        for file in self._folder.names(FIGURES):
            if (match := ours.fullmatch(file)) and match[1] not in self._current:
                self._folder.remove(file)

    def _draw_all(
        self, prefix: str, plots: Callable[[], Sequence[Plot]]
    ) -> tuple[list[Picture], dict[str, str]]:
        try:
            wanted = plots()
        except Exception as error:
            return [self._failed(prefix, Picture("figures", ""), error)], {}
        pictures, digests = [], {}
        for plot in wanted:
            picture = Picture(plot.name, plot.caption, f"{FIGURES}/{prefix}_{plot.name}")
            try:
                files = render(plot.draw)
            except Exception as error:
                pictures.append(self._failed(prefix, picture, error))
                continue
            for suffix, content in files.items():
                self._write(f"{picture.stem}.{suffix}", content)
                digests[f"{picture.stem}.{suffix}"] = _digest(content)
            pictures.append(replace(picture, png=files["png"]))
        return pictures, digests

    def _failed(self, prefix: str, picture: Picture, error: Exception) -> Picture:
        kind = "" if isinstance(error, GrbsearchError) else f"{type(error).__name__}: "
        problem = redact(f"{kind}{error}") or "no cause was given"
        self._warn(f"warning: {prefix}_{picture.name} could not be drawn: {problem}")
        return replace(picture, problem=problem)

    def _saved(self, record: str, key: str) -> list[Picture] | None:
        try:
            saved = json.loads(self._folder.read(record) or b"")
            if saved["key"] != key:
                return None
            files = {file: self._folder.read(file) or b"" for file in saved["digests"]}
            if {file: _digest(content) for file, content in files.items()} != saved["digests"]:
                return None
            return [
                Picture(name, caption, stem, files[f"{stem}.png"])
                for name, caption, stem in saved["pictures"]
            ]
        except (ValueError, KeyError, TypeError):
            return None


def render(draw: Callable[[], Figure]) -> dict[str, bytes]:
    """A figure's files, by suffix."""
    with style.house_style():
        figure = draw()
        png = style.to_png(figure)
        # An automatic layout has done its work, and would cost the PDF a second drawing.
        figure.set_layout_engine(None)
        return {"png": png, "pdf": style.to_pdf(figure)}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _drawing_code() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return __version__ + _digest(b"".join(source.read_bytes() for source in sources))
