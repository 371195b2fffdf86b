"""A digest of data, which is the same for equal values in every process. Code has none: see `plugins.source_of`."""

import dataclasses
from collections.abc import Mapping, Set
from typing import Any

import numpy as np


def digest(value: Any) -> str:
    import joblib  # slow to import, and many commands need no digest

    return str(joblib.hash(_as_plain_lists(value), hash_name="sha1"))


def _as_plain_lists(value: Any) -> Any:
    """joblib hashes a pickle, which would differ with shared objects, an array's layout and cached properties."""
    if dataclasses.is_dataclass(value):
        return [[field.name, _as_plain_lists(getattr(value, field.name))] for field in dataclasses.fields(value)]
    if isinstance(value, Mapping):
        return list(map(_as_plain_lists, value.items()))
    if isinstance(value, Set):
        return sorted(map(digest, value))
    if isinstance(value, list | tuple):
        return list(map(_as_plain_lists, value))
    if isinstance(value, np.ndarray):
        return [
            value.dtype.str,
            [*value.shape],
            _as_plain_lists(value.tolist()) if value.dtype.hasobject else value.tobytes(),
        ]
    return value.item() if isinstance(value, np.generic) else value
