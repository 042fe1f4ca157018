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


@dataclass(frozen=True)
class Drawn:
    """A group of figures, and the content of their files by name."""

    pictures: list[Picture]
    files: dict[str, bytes]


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
        pictures = self.saved(prefix, inputs)
        if pictures is None:
            drawn = draw_group(prefix, plots)
            self.save(prefix, inputs, drawn)
            pictures = drawn.pictures
        for picture in pictures:
            if picture.problem:
                self._warn(
                    f"warning: {prefix}_{picture.name} could not be drawn: {picture.problem}"
                )
            else:
                self._current.add(picture.stem)
        return pictures

    def save(self, prefix: str, inputs: object, drawn: Drawn) -> None:
        for name, content in drawn.files.items():
            self._write(name, content)
        # A failure may pass, so a group that has one is tried again.
        if not any(picture.problem for picture in drawn.pictures):
            saved = {
                "key": fingerprint(inputs, _drawing_code()),
                "pictures": [(one.name, one.caption, one.stem) for one in drawn.pictures],
                "digests": {name: _digest(content) for name, content in drawn.files.items()},
            }
            self._write(f"{_RECORDS}/{prefix}.json", json.dumps(saved).encode())

    def remove_stale(self, names: Iterable[str]) -> None:
        """Remove earlier runs' figures of these names. The user's own files stay."""
        ours = re.compile(rf"({FIGURES}/(?:\d+|population)_(?:{'|'.join(names)}))\.(?:png|pdf)")
        for file in self._folder.names(FIGURES):
            if (match := ours.fullmatch(file)) and match[1] not in self._current:
                self._folder.remove(file)

    def saved(self, prefix: str, inputs: object) -> list[Picture] | None:
        try:
            saved = json.loads(self._folder.read(f"{_RECORDS}/{prefix}.json") or b"")
            if saved["key"] != fingerprint(inputs, _drawing_code()):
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


def draw_group(prefix: str, plots: Callable[[], Sequence[Plot]]) -> Drawn:
    """It saves nothing, so it can run on a worker."""
    try:
        wanted = plots()
    except Exception as error:
        return Drawn([_failed(Picture("figures", ""), error)], {})
    drawn = Drawn([], {})
    for plot in wanted:
        picture = Picture(plot.name, plot.caption, f"{FIGURES}/{prefix}_{plot.name}")
        try:
            files = render(plot.draw)
        except Exception as error:
            drawn.pictures.append(_failed(picture, error))
            continue
        drawn.files.update((f"{picture.stem}.{suffix}", data) for suffix, data in files.items())
        drawn.pictures.append(replace(picture, png=files["png"]))
    return drawn


def _failed(picture: Picture, error: Exception) -> Picture:
    kind = "" if isinstance(error, GrbsearchError) else f"{type(error).__name__}: "
    return replace(picture, problem=redact(f"{kind}{error}") or "no cause was given")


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
