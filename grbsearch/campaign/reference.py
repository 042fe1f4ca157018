"""Describe the campaign schema: as a commented template, and as the manual's reference page."""

import textwrap
from collections.abc import Iterator
from typing import Any, get_origin

import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from grbsearch.campaign.config import Campaign
from grbsearch.campaign.validation import section_in
from grbsearch.fit.settings import Prior, Priors

_TEMPLATE_HEAD = """\
# A grbsearch campaign. Run it with: grbsearch run THIS_FILE
# A commented-out key shows its default: remove the "#" before it to change it.

name: My search
out: results/my-search
# `all`, a list, or a file that holds one.
triggers: [105, 143, 219]

# To fit a burst with a hand-set window, in place of the blind search:
#bursts:
#  105: {source: discsc, window: [-2, 10], shapes: [fred, fredx]}

# To search your own counts (CSV, ECSV, FITS or GBM TTE), number each file and list it in triggers:
#files:
#  10001: my-burst.csv
"""
_IN_HEAD = ("name", "out", "triggers", "bursts", "files")


def template() -> str:
    """A campaign that loads as it is, and shows every other key."""
    return _TEMPLATE_HEAD + "\n".join(_template_lines(Campaign, "")) + "\n"


def _template_lines(section: type[BaseModel], indent: str) -> Iterator[str]:
    for name, field in section.model_fields.items():
        if section is Campaign and name in _IN_HEAD:
            continue
        inner = _subsection(field)
        if not indent:
            yield ""
        prefix = f"{indent}# "
        yield from textwrap.wrap(
            _description(field), 98, initial_indent=prefix, subsequent_indent=prefix
        )
        if inner:
            yield f"{indent}{name}:"
            yield from _template_lines(inner, indent + "  ")
        else:
            yield f"{indent}#{name}: {_default(field)}"


def reference_tables() -> str:
    """Markdown: a table of keys, defaults and meanings for each section."""
    parts = [*_tables(Campaign, ""), *_tables(Priors, "Priors"), *_tables(Prior, "One prior")]
    return "\n\n".join(parts) + "\n"


def _tables(section: type[BaseModel], title: str) -> Iterator[str]:
    rows, later = ["| key | default | meaning |", "|---|---|---|"], []
    for name, field in section.model_fields.items():
        inner = _subsection(field)
        if inner is Priors:
            rows.append(f"| `{name}` | | See [Priors](#priors). {_description(field)} |")
        elif inner:
            each = ".TRIGGER" if get_origin(field.annotation) is dict else ""
            later.append((inner, f"{title}.{name}{each}".lstrip(".")))
        else:
            default = "required" if field.is_required() else f"`{_default(field)}`"
            rows.append(f"| `{name}` | {default} | {_description(field)} |")
    heading = title if title[:1].isupper() else f"`{title}`" if title else "Top level"
    purpose = " ".join((section.__doc__ or "").split())
    yield "\n".join([f"### {heading}", "", purpose, "", *rows])
    for inner, name in later:
        yield from _tables(inner, name)


def _subsection(field: FieldInfo) -> type[BaseModel] | None:
    section = section_in(field.annotation)
    return None if section is Prior else section


def _description(field: FieldInfo) -> str:
    return " ".join((field.description or "").split())


def _default(field: FieldInfo) -> str:
    value: Any = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=999).strip()[
        1:-1
    ]
