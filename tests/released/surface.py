"""The public surface of this checkout, one promise a line."""

import inspect
import json
import sys
import typing
from pathlib import Path

from astropy.table import Table
from pydantic import BaseModel

import grbsearch
from grbsearch.campaign.config import Campaign
from grbsearch.cli import main


def commands():
    for name, command in main.commands.items():
        yield f"command {name}"
        for option in command.params:
            if option.param_type_name == "option":
                yield from (f"command {name} {flag}" for flag in option.opts)


def keys(section=Campaign, prefix=""):
    for name, field in section.model_fields.items():
        yield f"key {prefix}{name}"
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            is_section = isinstance(kind, type) and issubclass(kind, BaseModel)
            if is_section and (kind.__name__ != "Prior" or name == "tau"):
                yield from keys(kind, f"{prefix}{name}.")


def python_names():
    members = {name: getattr(grbsearch, name) for name in grbsearch.__all__}
    members |= {f"Results.{n}": m for n, m in vars(grbsearch.Results).items() if n[0] != "_"}
    for name, member in members.items():
        yield f"python {name}"
        if not callable(member) or member is grbsearch.GrbsearchError:
            continue
        for place, argument in enumerate(inspect.signature(member).parameters.values()):
            positional = argument.kind is argument.POSITIONAL_OR_KEYWORD
            bare = argument.replace(annotation=argument.empty)
            yield f"python {name}({bare})" + (f" at {place}" if positional else "")


def outputs(*folders):
    for folder in map(Path, folders):
        for file in (*folder.glob("*.ecsv"), *folder.glob("*/*.ecsv")):
            for name, column in Table.read(file).columns.items():
                unit = f" in {column.unit}" if column.unit else ""
                yield f"column {file.relative_to(folder)} {name}{unit}"
        for name, value in json.loads((folder / "summary.json").read_text()).items():
            yield f"summary {name}"
            entry = value[0] if value and isinstance(value, list) else value
            if isinstance(entry, dict) and name != "config":
                yield from (f"summary {name}.{key}" for key in entry)


if __name__ == "__main__":
    print("\n".join(sorted({*commands(), *keys(), *python_names(), *outputs(*sys.argv[1:])})))
