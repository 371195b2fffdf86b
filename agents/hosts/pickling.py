"""Pickling of objects that hold a user's own classes."""

import io
import pickle
import secrets
import sys
import weakref
from collections.abc import Mapping
from typing import Any

import cloudpickle

_BY_NAME = {"tieline", "numpy", *sys.stdlib_module_names} - {"__main__"}
_tokens: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()


def _known_class(token: str, code: bytes) -> type:
    known = [kind for kind, own in _tokens.items() if own == token]
    return known[0] if known else pickle.loads(code)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type) and value.__module__.partition(".")[0] not in _BY_NAME:
            return _known_class, (_tokens.setdefault(value, secrets.token_hex(16)), cloudpickle.dumps(value))
        return super().reducer_override(value)


class _NamingPickler(_Pickler):
    names: dict[int, str]

    def persistent_id(self, value: object) -> str | None:
        return self.names.get(id(value))


def saved(value: object, by_name: Mapping[str, object] | None = None) -> bytes:
    """Pickle a region so that loading it in the same process leaves the user's classes as they are.

    cloudpickle sends a class of the user's own as code. Loading that where the class already exists replaces its
    methods by copies, which no longer see a later change of their module's constants.
    The objects `by_name` are left out, and whoever loads the bytes must supply them.
    """
    stream = io.BytesIO()
    pickler = _NamingPickler(stream) if by_name else _Pickler(stream)
    pickler.names = {id(known): name for name, known in (by_name or {}).items()}
    pickler.dump(value)
    return stream.getvalue()
