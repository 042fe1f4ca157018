"""`report.html`: one file that loads nothing."""

import base64
import hashlib
import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from importlib import resources
from math import isfinite
from typing import Any

import jinja2
import numpy as np
from astropy.table import Table
from markupsafe import Markup

from grbsearch.core.urls import redact
from grbsearch.report.answer import Summary, answer, funnel
from grbsearch.report.gallery import Picture
from grbsearch.report.words import TextTable, count

_COLUMNS = {
    "trigger": "trigger",
    "name": "name",
    "verdict": "verdict",
    "statistic": "statistic",
    "p_value": "p-value",
    "fap_measured": "FAP",
    "delay": "delay (s)",
    "flux_ratio": "flux ratio",
    "mass": "(1+z)M (M☉)",
    "ln_bf": "pulse ln BF",
    "reason": "reason",
    "note": "note",
}
_TEXT_COLUMNS = ("name", "verdict", "reason", "note")


@dataclass(frozen=True)
class Chapter:
    """The part of the page about one burst, or about the population."""

    title: str
    trigger: int | None = None
    verdict: str = ""
    paragraphs: Sequence[str] = ()
    warnings: Sequence[str] = ()
    measurements: Sequence[tuple[str, str]] = ()
    pictures: Sequence[Picture] = ()
    tables: Sequence[TextTable] = ()


@dataclass(frozen=True)
class Page:
    summary: Summary
    bursts: Table
    """As in `bursts.ecsv`."""
    chapters: Sequence[Chapter] = ()
    population: Chapter | None = None
    significance: Chapter | None = None
    unreliable: Collection[int] = field(default_factory=frozenset)
    """The triggers that have an unreliable fit."""
    left_out: int = 0
    """How many more bursts would have had a chapter."""


def render_page(page: Page) -> str:
    templates = resources.files(__package__) / "templates"
    css, script, html = (
        (templates / f"report.{suffix}").read_text(encoding="utf-8")
        for suffix in ("css", "js", "html")
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = _base64
    environment.policies["json.dumps_kwargs"] = {
        "ensure_ascii": False,
        "separators": (",", ":"),
        "allow_nan": False,
    }
    # Earlier releases lack some columns, and most campaigns have no note.
    columns = {name: label for name, label in _COLUMNS.items() if name in page.bursts.colnames}
    if "note" in columns and not any(_values(page.bursts, "note")):
        del columns["note"]
    linked = [chapter.trigger for chapter in page.chapters]
    text = environment.from_string(html).render(
        page=page,
        count=count,
        summary=page.summary,
        answer=answer(page.summary),
        funnel=funnel(page.summary),
        columns=columns,
        text_columns=_TEXT_COLUMNS,
        linked=linked,
        table={
            "columns": {name: _values(page.bursts, name) for name in columns},
            "linked": linked,
            "unreliable": sorted(page.unreliable),
        },
        config=json.dumps(page.summary["config"], indent=2, ensure_ascii=False),
        css=Markup(css),
        script=Markup(script),
        policy=f"default-src 'none'; img-src data:; style-src {_hash(css)}; "
        f"script-src {_hash(script)}; base-uri 'none'; form-action 'none'",
    )
    # A file name that is not valid UTF-8 reaches a reason as lone surrogates.
    return text.encode(errors="replace").decode()


def _values(table: Table, name: str) -> list[Any]:
    """A column for the page's script. ECSV reads an empty text back as a masked value."""
    values = np.ma.asarray(table[name]).tolist()
    if name == "trigger":
        return list(values)
    if name in _TEXT_COLUMNS:
        return [redact(value or "") for value in values]
    return [float(f"{x:.6g}") if x is not None and isfinite(x) else None for x in values]


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _hash(text: str) -> str:
    return f"'sha256-{_base64(hashlib.sha256(text.encode()).digest())}'"
