"""Import a module as soon as another has been, by whomever."""

import sys
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.util import find_spec
from typing import Any


def import_after(leader: str, follower: str) -> None:
    if leader in sys.modules:
        import_module(follower)
    else:
        sys.meta_path.insert(0, _Watcher(leader, follower))


class _Watcher(MetaPathFinder):
    def __init__(self, leader: str, follower: str) -> None:
        self._leader, self._follower = leader, follower
        self._is_looking = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != self._leader or self._is_looking:
            return None
        self._is_looking = True
        try:
            spec: Any = find_spec(name)
        finally:
            self._is_looking = False
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_both(module: Any) -> None:
                execute(module)
                import_module(self._follower)

            spec.loader.exec_module = execute_both
        return spec
