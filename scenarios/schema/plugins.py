"""Users' own classes, named as "module:Class", and how they reach other processes."""

import importlib
import sys
from pathlib import Path
from typing import Any

import cloudpickle

# Classes that were handed over as objects.
_given: dict[str, type] = {}


def name_of(plugin: type) -> str:
    name = f"{plugin.__module__}:{plugin.__qualname__}"
    _given[name] = plugin
    _pickle_by_value(plugin)
    return name


def load(name: str, folder: str | None) -> type:
    """Import from `folder`, the working directory or the Python path. Raises ValueError with the cause."""
    if name in _given:
        return _given[name]
    module, _, attribute = name.partition(":")
    places = [folder or "", str(Path.cwd())]
    sys.path[:0] = places
    try:
        importlib.invalidate_caches()
        found: Any = getattr(importlib.import_module(module), attribute)
    except Exception as error:  # importing runs the user's code
        raise ValueError(f"cannot load '{name}': {type(error).__name__}: {error}") from None
    finally:
        for place in places:
            sys.path.remove(place)
    if not isinstance(found, type):
        raise ValueError(f"'{name}' is not a class")
    _pickle_by_value(found)
    return found


def _pickle_by_value(plugin: type) -> None:
    """Workers may not have the user's files, so the plugin's package and those beside it travel as code."""
    package = plugin.__module__.split(".")[0]
    if package == "tieline" or (home := _home(package)) is None:
        return
    installed = home.name in ("site-packages", "dist-packages")
    for name in [package] if installed else [name for name in list(sys.modules) if _home(name) == home]:
        if name not in ("__main__", "__mp_main__", "tieline"):
            cloudpickle.register_pickle_by_value(sys.modules[name])


def _home(module: str) -> Path | None:
    """The folder from which a top-level module or package was imported."""
    file = None if "." in module else getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    if not isinstance(file, str):
        return None
    return Path(file).parents[1] if Path(file).stem == "__init__" else Path(file).parent
