"""Users' own classes, given as objects or named as "module:Class", and how they reach other processes.

A name does not tell two classes apart. So one that is given as an object stays with its key, and a named one comes from
the scenario's own folder as that is now, whatever else has been imported under the name.

A study reuses the stored runs of a class only if the bytes of its file say all that it does. `source_of` has that rule.
"""

import ast
import contextlib
import importlib
import re
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle

from ...agents.keys import Held

# What is not listed counts as reading from outside, which at worst makes a study repeat its runs.
_ONLY_COMPUTES = re.compile(
    r"(__future__|abc|bisect|cmath|collections|copy|dataclasses|enum|fractions|functools|heapq|itertools|json|math"
    r"|operator|random|statistics|struct|typing)\b.*"
    r"|numpy\.(?!(load|loadtxt|genfromtxt|fromfile|fromregex|memmap|lib|ctypeslib|f2py|rec)\b)[a-zA-Z].*"
    r"|scipy\.(linalg|optimize|special|stats)\b.*"
    r"|tieline\.(Agent|Boundary|Filter|Method|Penalty|Site|SolveError|Stream|Totals|methods|network)\b.*"
)
_BUILT_IN_READERS = {"open", "input", "eval", "exec", "__import__", "__builtins__", "__loader__", "__spec__"}
_COMPUTE_IN_PART = ("numpy", "scipy", "tieline")  # so each use of them is looked at

# The latest class that was given under each name. It serves keys that have been through a file or a plain dictionary.
_given: dict[str, type] = {}
# The modules that `load` has imported from users' folders, with their sources as they were then.
_imported: dict[str, tuple[ModuleType, bytes]] = {}
# The self-contained modules that `load` was asked for and was the first to import, with what they held then.
_held_at_import: WeakKeyDictionary[ModuleType, bytes | None] = WeakKeyDictionary()


class UnknownSourceError(Exception):
    """Its text tells the user why a study reuses no run of a class."""


def name_of(plugin: type) -> Held:
    name = Held(f"{plugin.__module__}:{plugin.__qualname__}", plugin)
    _given[name] = plugin
    _pickle_by_value(plugin)
    return name


def load(name: str, folder: str | None) -> type:
    """Import from `folder`, the working directory or the Python path. Raises ValueError with the cause."""
    module, _, attribute = name.partition(":")
    places = [folder or "", str(Path.cwd())]
    importlib.invalidate_caches()
    is_importable = _file_in(places, module.partition(".")[0]) and attribute.isidentifier() and module != "__main__"
    if name in _given and not is_importable:
        return _given[name]
    try:
        with _importing_from(places):
            is_new = module not in sys.modules
            found: Any = getattr(importlib.import_module(module), attribute)
            if isinstance(found, type):
                _pickle_by_value(found)
            imported = sys.modules[module]
            if is_new and _is_a_single_file(imported) and not outside_name(_source(imported)):
                _held_at_import[imported] = _held_by(imported)
    except Exception as error:  # importing runs the user's code
        raise ValueError(f"cannot load '{name}': {type(error).__name__}: {error}") from None
    if not isinstance(found, type):
        raise ValueError(f"'{name}' is not a class")
    return found


def source_of(kind: type) -> bytes:
    """The class's name and the bytes of its file. Raises UnknownSourceError unless they say all that it does."""
    name = f"{kind.__module__}:{kind.__qualname__}"
    if kind.__module__.startswith("tieline."):
        return name.encode()
    module, source = _imported.get(kind.__module__, (None, b""))
    names = [key for key, value in vars(module).items() if value is kind] if module else []
    refusal = f"no stored run of '{name}' is reused, since"
    if module is None or not names or not _is_a_single_file(module):
        raise UnknownSourceError(f"{refusal} tieline did not itself import that class from a single file as it is now")
    if outside := outside_name(source):
        raise UnknownSourceError(f"{refusal} its file uses {outside}, which may depend on more than that file")
    if (held := _held_at_import.get(module)) is None or held != _held_by(module):
        raise UnknownSourceError(f"{refusal} its module may have been changed after the import")
    return f"{name} {names}\n".encode() + source


def outside_name(source: bytes) -> str | None:
    """The first name in it that may bring in something else: another module, a file or the environment."""
    nodes = list(ast.walk(ast.parse(source)))
    imported: dict[str, str] = {}  # each local name's full one
    for node in nodes:
        for local, full in _imports(node):
            is_harmless = full in _COMPUTE_IN_PART or _ONLY_COMPUTES.fullmatch(full)
            if not is_harmless or local == "*" or imported.setdefault(local, full) != full:
                return full
    attribute_of = {node.value: node.attr for node in nodes if isinstance(node, ast.Attribute)}
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in _BUILT_IN_READERS:
            return node.id
        if isinstance(node, ast.Name) and imported.get(node.id) in _COMPUTE_IN_PART:
            used = ".".join(filter(None, [imported[node.id], attribute_of.get(node)]))
            if not _ONLY_COMPUTES.fullmatch(used):
                return used
    return None


def _imports(node: ast.AST) -> list[tuple[str, str]]:
    """Each name that a statement binds, with the full name of what it stands for."""
    if isinstance(node, ast.ImportFrom):
        module = "." * node.level + (node.module or "")
        return [(alias.asname or alias.name, f"{module}.{alias.name}") for alias in node.names]
    if not isinstance(node, ast.Import):
        return []
    # `import a.b` binds `a`.
    packages = [alias.name.partition(".")[0] for alias in node.names if not alias.asname]
    return [(alias.asname or alias.name, alias.name) for alias in node.names] + [(name, name) for name in packages]


def _is_a_single_file(module: ModuleType) -> bool:
    return not module.__package__ and str(getattr(module, "__file__", "")).endswith(".py")


def _held_by(module: ModuleType) -> bytes | None:
    """Its classes and its other values, as a worker would get them. None if they cannot be pickled."""
    try:
        return bytes(cloudpickle.dumps({key: value for key, value in vars(module).items() if key[:2] != "__"}))
    except Exception:  # the user's objects can raise anything
        return None


def _home_of(package: str) -> Path | None:
    """The folder from which a top-level module or package was imported."""
    file = None if "." in package else getattr(sys.modules.get(package), "__dict__", {}).get("__file__")
    if not isinstance(file, str):
        return None
    return Path(file).parents[1] if Path(file).stem == "__init__" else Path(file).parent


def _is_library(module: str) -> bool:
    """Whether it is Python's own, tieline, or installed."""
    package = module.partition(".")[0]
    if package == "tieline" or (package in sys.stdlib_module_names and package != "__main__"):
        return True
    home = _home_of(package)
    return home is not None and home.name in ("site-packages", "dist-packages")


def _file_in(places: list[str], package: str) -> str | None:
    spec = PathFinder.find_spec(package, places)
    return spec.origin if spec else None


def _source(module: ModuleType) -> bytes:
    try:
        return Path(module.__file__ or "").read_bytes()
    except (OSError, AttributeError):
        return b""


def _is_shadowed(name: str, places: list[str]) -> bool:
    """Whether these places have another file for a module of the user's that is imported."""
    package = name.partition(".")[0]
    if package in ("__main__", "__mp_main__") or _is_library(package) or not (file := _file_in(places, package)):
        return False
    return Path(file).resolve() != Path(getattr(sys.modules.get(package), "__file__", None) or "").resolve()


@contextlib.contextmanager
def _importing_from(places: list[str]) -> Iterator[None]:
    """Modules that the user has imported are set aside if they are in the way, and are back afterwards."""
    ours = {name: source for name, (module, source) in _imported.items() if sys.modules.get(name) is module}
    # One module holds objects of another, so if any is outdated, all are.
    if any(_source(sys.modules[name]) != source or _is_shadowed(name, places) for name, source in ours.items()):
        for name in ours:
            del sys.modules[name]
    package_of = {name: name.partition(".")[0] for name in list(sys.modules)}
    shadowed = {package for package in set(package_of.values()) if _is_shadowed(package, places)}
    set_aside = {name: sys.modules.pop(name) for name, package in package_of.items() if package in shadowed}
    before = set(sys.modules)
    # Python would take a file that is edited within a second, and keeps its length, for the compiled one.
    dont_write_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path[:0] = places
    try:
        yield
    finally:
        sys.dont_write_bytecode = dont_write_bytecode
        for place in places:
            sys.path.remove(place)
        for name in set(sys.modules) - before:
            if _file_in(places, name.partition(".")[0]) and not _is_library(name):
                _imported[name] = sys.modules[name], _source(sys.modules[name])
        sys.modules.update(set_aside)


def _pickle_by_value(plugin: type) -> None:
    """Workers may not have the user's files, so the plugin's package and those beside it travel as code."""
    package = plugin.__module__.split(".")[0]
    if package == "tieline" or (home := _home_of(package)) is None:
        return
    installed = _is_library(package)
    for name in [package] if installed else [name for name in list(sys.modules) if _home_of(name) == home]:
        if name not in ("__main__", "__mp_main__", "tieline"):
            cloudpickle.register_pickle_by_value(sys.modules[name])
