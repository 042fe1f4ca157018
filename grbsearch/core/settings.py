"""The base of every section of a campaign file."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    """Immutable settings that refuse unknown keys. A field's docstring is its documentation."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def retired(advice: str) -> Any:
    """A released key that no longer has a meaning. Stating it gives one warning."""
    return Field(
        None, description=f"No longer used: {advice}.", json_schema_extra={"retired": advice}
    )


def retired_keys(section: BaseModel, prefix: str = "") -> Iterator[str]:
    """A warning for each retired key that `section` states."""
    for name, field in type(section).model_fields.items():
        value, extra = getattr(section, name), field.json_schema_extra
        if isinstance(value, BaseModel):
            yield from retired_keys(value, f"{prefix}{name}.")
        elif isinstance(extra, dict) and "retired" in extra and value is not None:
            yield f"{prefix}{name} no longer has an effect: {extra['retired']}"
