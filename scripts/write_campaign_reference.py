"""Rewrite the tables of docs/campaign.md from the schema."""

from collections.abc import Iterator
from pathlib import Path
from typing import get_origin

from pydantic import BaseModel

from grbsearch.campaign.config import Campaign
from grbsearch.campaign.reference import default_of, description_of, subsection_of
from grbsearch.fit.settings import Prior, Priors

HEADING = "## Keys\n\n"


def reference_tables() -> str:
    """Markdown: a table of keys, defaults and meanings for each section."""
    parts = [*_tables(Campaign, ""), *_tables(Priors, "Priors"), *_tables(Prior, "One prior")]
    return "\n\n".join(parts) + "\n"


def _tables(section: type[BaseModel], title: str) -> Iterator[str]:
    rows, later = ["| key | default | meaning |", "|---|---|---|"], []
    for name, field in section.model_fields.items():
        inner = subsection_of(field)
        if inner is Priors:
            rows.append(f"| `{name}` | | See [Priors](#priors). {description_of(field)} |")
        elif inner:
            each = ".TRIGGER" if get_origin(field.annotation) is dict else ""
            later.append((inner, f"{title}.{name}{each}".lstrip(".")))
        else:
            default = "required" if field.is_required() else f"`{default_of(field)}`"
            rows.append(f"| `{name}` | {default} | {description_of(field)} |")
    heading = title if title[:1].isupper() else f"`{title}`" if title else "Top level"
    purpose = " ".join((section.__doc__ or "").split())
    yield "\n".join([f"### {heading}", "", purpose, "", *rows])
    for inner, name in later:
        yield from _tables(inner, name)


if __name__ == "__main__":
    page = Path(__file__).parents[1] / "docs" / "campaign.md"
    introduction = page.read_text().partition(HEADING)[0]
    page.write_text(introduction + HEADING + reference_tables())
