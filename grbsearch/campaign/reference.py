"""The campaign schema as a commented template."""

import textwrap
from collections.abc import Iterator
from typing import Any

import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from grbsearch.campaign.config import Campaign
from grbsearch.core.validation import section_in
from grbsearch.fit.settings import Prior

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

# To search your own files, remove `triggers` and give a folder or a glob:
#files: my-bursts/*.csv
# Or number each file, and list it in triggers:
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
        inner = subsection_of(field)
        if not indent:
            yield ""
        prefix = f"{indent}# "
        yield from textwrap.wrap(
            description_of(field), 98, initial_indent=prefix, subsequent_indent=prefix
        )
        if inner:
            yield f"{indent}{name}:"
            yield from _template_lines(inner, indent + "  ")
        else:
            yield f"{indent}#{name}: {default_of(field)}"


def subsection_of(field: FieldInfo) -> type[BaseModel] | None:
    section = section_in(field.annotation)
    return None if section is Prior else section


def description_of(field: FieldInfo) -> str:
    return " ".join((field.description or "").split())


def default_of(field: FieldInfo) -> str:
    value: Any = field.get_default(call_default_factory=True)
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=999)
    return text.strip()[1:-1]
