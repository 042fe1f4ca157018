"""YAML as people type it. Scalars stay text, and the schema gives each its type.

So `0105` is never octal, `1e3` is a number, and a campaign named `no` keeps its name.
"""

from typing import Any

import yaml

from grbsearch.core.errors import ConfigError

MAX_BYTES = 4 * 2**20
MAX_DEPTH = 20
MAX_VALUES = 200_000

_MERGE = "tag:yaml.org,2002:merge"
_NULL = "tag:yaml.org,2002:null"


def parse_yaml(text: str, origin: str) -> Any:
    """Dicts with lower-case keys, lists, strings and None."""
    # Word processors and web pages leave no-break spaces and typographic signs behind.
    text = text.translate(str.maketrans("\u00a0\u2212\u201c\u201d\u2018\u2019", " -\"\"''"))
    try:
        _check_size(text, origin)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise ConfigError(f"{origin}{line}: not valid YAML: {error.problem}.{hint}") from None
    except yaml.YAMLError as error:
        raise ConfigError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}") from None
    return None if root is None else _Builder(origin).build(root, depth=0)


def _check_size(text: str, origin: str) -> None:
    """Refuse from the event stream, before the recursive composer sees the document."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, Loader=yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        _check_limits(origin, depth, count)


def _check_limits(origin: str, depth: int, values: int) -> None:
    if depth > MAX_DEPTH:
        raise ConfigError(f"{origin}: nested more than {MAX_DEPTH} levels deep")
    if values > MAX_VALUES:
        raise ConfigError(f"{origin}: more than {MAX_VALUES:,} values, counting aliases")


class _Builder:
    def __init__(self, origin: str) -> None:
        self._origin = origin
        self._values = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        _check_limits(self._origin, depth, self._values)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        return None if node.tag == _NULL else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            where = f"{self._origin}, line {key_node.start_mark.line + 1}"
            value = self.build(value_node, depth)
            if key_node.tag == _MERGE:
                for base in value if isinstance(value, list) else [value]:
                    if not isinstance(base, dict):
                        raise ConfigError(f"{where}: << needs an alias of a section")
                    inherited = base | inherited
            elif not isinstance(key_node, yaml.ScalarNode):
                raise ConfigError(f"{where}: a key must be a word or a number")
            elif (key := normal_key(key_node.value)) in own:
                raise ConfigError(f"{where}: {key} is set twice. Keep one of them.")
            else:
                own[key] = value
        return inherited | own


def normal_key(key: str) -> str:
    """One spelling for a key: lower case, and a trigger without leading zeros."""
    key = key.strip().lower()
    return key.lstrip("0") or "0" if key.isascii() and key.isdigit() else key
