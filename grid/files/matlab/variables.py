"""Reading and setting a variable, or a field within one. MATLAB's structs and matrices are values."""

from typing import Any

import numpy as np

from . import values
from .values import LineError, Unknown, Unsupported, known

Variable = tuple[str, ...]  # a name and its fields


def read(scope: dict[str, Any], variable: Variable) -> Any:
    """An empty matrix, if it is not there yet."""
    value: Any = scope
    for name in variable:
        value = known(value.get(name, np.zeros((0, 0)))) if isinstance(value, dict) else value
    return value


def assign(scope: dict[str, Any], variable: Variable, value: Any) -> None:
    """The value may also be another variable's, so neither may change it in place from now on."""
    values.current.get().hold(variable, _freeze(value))
    scope[variable[0]] = _with_field(scope.get(variable[0]), variable[1:], value)


def update(scope: dict[str, Any], variable: Variable, table: Any) -> None:
    """With a matrix that no other variable holds."""
    values.current.get().hold(variable, table.size)
    scope[variable[0]] = _with_field(scope.get(variable[0]), variable[1:], table)


def forget(scope: dict[str, Any], variable: Variable, error: LineError) -> None:
    try:
        scope[variable[0]] = _with_field(scope.get(variable[0]), variable[1:], Unknown(error))
    except (Unsupported, LineError):
        forget(scope, variable[:-1], error)


def _freeze(value: Any) -> int:
    """Gives how many numbers it holds."""
    if isinstance(value, dict | list):
        values.allow(len(value))
        return sum(map(_freeze, value.values() if isinstance(value, dict) else value)) + len(value)
    if not isinstance(value, np.ndarray):
        return 1
    for array in (value, value.base):
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    return value.size


def _with_field(struct: Any, path: Variable, value: Any) -> Any:
    if not path:
        return value
    if isinstance(known(struct), np.ndarray) and not struct.size:
        struct = None
    if struct is not None and not isinstance(struct, dict):
        raise Unsupported(f"the field '{path[0]}' is set on something that is not a struct")
    fields = struct or {}
    return {**fields, path[0]: _with_field(fields.get(path[0]), path[1:], value)}
