"""Keeps the import paths of release 0.1.0 working. An old path gives the very module of the new one."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


class _Moved(MetaPathFinder, Loader):
    def __init__(self, package: str, places: Mapping[str, str]) -> None:
        self._package, self._places = package, places

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, inside = name.partition(".")
        first, dot, rest = inside.partition(".")
        if package != self._package or first not in self._places:
            return None
        return ModuleSpec(name, self, loader_state=f"{package}.{self._places[first]}{dot}{rest}")

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)


def keep_old_paths(package: str, places: Mapping[str, str]) -> None:
    """`places` gives the new name, within the package, of each module or sub-package that has moved."""
    sys.meta_path.insert(0, _Moved(package, places))
