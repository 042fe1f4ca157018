"""Check a parsed campaign against its schema, and say what to change."""

import difflib
import re
import typing
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from grbsearch.core.errors import ConfigError
from grbsearch.core.urls import redact

Schema = TypeVar("Schema", bound=BaseModel)

_MOST_SHOWN = 10
# "1,000" could be one or a thousand, so it is left to be refused.
_DECIMAL_COMMA = re.compile(r"[-+]?(0,\d+|\d+,(\d{1,2}|\d{4,}))([eE][-+]?\d+)?")
_SCIENTIFIC = re.compile(r"\d+(\.\d*)?[eE]\+?\d{1,2}")


def validate(schema: type[Schema], tree: dict[str, Any], origin: str) -> Schema:
    """`tree` as a `schema`, after mending what has only one possible meaning."""
    while True:
        try:
            return schema.model_validate(tree)
        except ValidationError as failure:
            errors = failure.errors()
        if not sum(_mend(tree, error) for error in errors):
            break
    by_key: dict[str, str] = {}
    for error in errors:
        key = ".".join(str(part) for part in error["loc"] if not _is_union_arm(part))
        # A union fails once for each arm. The first says enough.
        if not any(known == key or known.startswith(f"{key}.") for known in by_key):
            by_key[key] = _explain(schema, error)
    lines = [f"  {key}: {text}" if key else f"  {text}" for key, text in by_key.items()]
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"  and {len(lines) - _MOST_SHOWN} more"]
    raise ConfigError(redact("\n".join([f"there are mistakes in {origin}:", *lines])))


def _is_union_arm(part: str | int) -> bool:
    return isinstance(part, str) and "[" in part


def _mend(tree: Any, error: ErrorDetails) -> bool:
    path = [part for part in error["loc"] if not _is_union_arm(part)]
    try:
        for part in path[:-1]:
            tree = tree[part]
        value = tree[path[-1]]
    except (LookupError, TypeError):
        return False
    mended = _mended(value, error["type"]) if value == error["input"] else value
    if mended == value or not isinstance(tree, dict | list):
        return False
    tree[path[-1]] = mended  # type: ignore[index]
    return True


def _mended(value: Any, problem: str) -> Any:
    if value is None and problem in ("model_type", "dict_type"):
        return {}  # A section whose lines are all commented out.
    if not isinstance(value, str):
        return value
    if problem == "literal_error":
        return int(value) if value.isdecimal() else value.lower().replace("-", "_")
    if problem == "float_parsing" and _DECIMAL_COMMA.fullmatch(value):
        return value.replace(",", ".")
    if problem == "int_parsing" and _SCIENTIFIC.fullmatch(value):
        return float(value)
    if problem == "tuple_type":
        return [item.strip() for item in value.split(";" if ";" in value else ",")]
    return value


def _explain(schema: type[BaseModel], error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        return _suggest(schema, error["loc"])
    if error["type"] == "missing":
        return "this is required. Add it."
    if error["type"] in ("model_type", "dict_type"):
        section = _section_at(schema, error["loc"])
        keys = f" Its keys are {', '.join(section.model_fields)}." if section else ""
        return f"this is a section, so put `key: value` lines under it.{keys}"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    message = re.sub(r", unable to .*| after validation", "", message).replace("Tuple", "the list")
    found = error["input"]
    if found is None:
        return f"{message}, but it is empty"
    return f"{message}, but it is {str(found)[:60]!r}" if isinstance(found, str) else message


def _suggest(schema: type[BaseModel], location: tuple[str | int, ...]) -> str:
    word = str(location[-1])
    section = _section_at(schema, location[:-1])
    known = list(section.model_fields) if section else []
    if close := difflib.get_close_matches(word, known, n=1, cutoff=0.7):
        return f"unknown key. Did you mean {close[0]}?"
    if elsewhere := [key for key in _all_keys(schema) if key.rsplit(".", 1)[-1] == word]:
        return f"unknown key here. Did you mean {' or '.join(elsewhere[:3])}?"
    return f"unknown key. Use one of {', '.join(known)}."


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The section that a field holds, directly, optionally or as a mapping's values."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, typing.get_args(annotation))), None)


def _section_at(schema: type[BaseModel], location: tuple[str | int, ...]) -> type[BaseModel] | None:
    section: type[BaseModel] | None = schema
    for part in location:
        if section and part in section.model_fields:
            section = section_in(section.model_fields[str(part)].annotation)
    return section


def _all_keys(schema: type[BaseModel]) -> Iterator[str]:
    for name, field in schema.model_fields.items():
        yield name
        if section := section_in(field.annotation):
            middle = ".TRIGGER" if typing.get_origin(field.annotation) is dict else ""
            yield from (f"{name}{middle}.{key}" for key in _all_keys(section))
