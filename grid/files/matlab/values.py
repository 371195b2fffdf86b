"""MATLAB's values on two-dimensional numpy arrays: operators, indexing, and the variables that hold them.

Structs and matrices are values, so an assignment to one variable never changes another. A `Budget` bounds the work.
"""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_ELEMENTS = 30_000_000  # in one matrix
MAX_HELD = 60_000_000  # in all variables and in the statement at hand
MAX_COMPUTED = 500_000_000
MAX_STEPS = 2_000_000
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}

Matrix = NDArray[Any]
Variable = tuple[str, ...]  # a name and its fields


class OverBudget(Exception):
    """Unlike what is merely unsupported, this ends the reading even if the case has no use for the result."""


class Budget:
    """What one file may take in steps and in memory."""

    def __init__(self) -> None:
        self._steps = 0.0
        self._computed = 0.0
        self._in_statement = 0.0
        self._held = 0.0
        self._sizes: dict[Variable, int] = {}

    def step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise OverBudget(f"the file takes more than {MAX_STEPS:,} steps to evaluate")

    def begin_statement(self) -> None:
        self._in_statement = 0
        self.step()

    def make(self, elements: float) -> None:
        if not elements <= MAX_ELEMENTS:
            raise OverBudget(f"this makes a matrix of more than {MAX_ELEMENTS:,} numbers")
        self._in_statement += elements
        self._computed += elements
        if self._held + self._in_statement > MAX_HELD:
            raise OverBudget(f"the file holds more than {MAX_HELD:,} numbers at once")
        if self._computed > MAX_COMPUTED:
            raise OverBudget(f"the file computes more than {MAX_COMPUTED:,} numbers")
        self.step()

    def hold(self, variable: Variable, elements: int) -> None:
        self._held += elements - self._sizes.get(variable, 0)
        self._sizes[variable] = elements


current: ContextVar[Budget] = ContextVar("budget")


def allow(elements: float) -> None:
    """Call it before making a matrix of this size."""
    current.get().make(elements)


class Unsupported(Exception):
    """Something outside the subset, or wrong within it. The parser adds the line."""


class LineError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@dataclass(frozen=True)
class Unknown:
    """What a variable holds after a statement that could not be evaluated. Only reading it is an error."""

    error: LineError


class Cells(list[Any]):
    """A cell array, one row after the other."""

    def __init__(self, rows: list[list[Any]]) -> None:
        super().__init__(cell for row in rows for cell in row)
        self.rows = rows


def known(value: Any) -> Any:
    if isinstance(value, Unknown):
        raise value.error
    return value


def matrix(value: Any) -> Matrix:
    if not isinstance(value, np.ndarray | float | int):
        raise Unsupported("text, a cell or a struct stands where a number is needed")
    return np.atleast_2d(value)


def scalar(value: Any) -> float:
    if matrix(value).size != 1:
        raise Unsupported("a matrix stands where one number is needed")
    return float(matrix(value).item())


def real(result: Matrix, *operands: Matrix) -> Matrix:
    if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
        raise Unsupported("the result is not a real number")
    return result


def binary(operator: str, left: Any, right: Any) -> Matrix:
    a = matrix(left).astype(float, copy=False)
    b = matrix(right).astype(float, copy=False)
    if operator == "*" and 1 not in (a.size, b.size):
        return _product(a, b)
    if not {"/": b.size == 1, "^": a.size == b.size == 1}.get(operator, True):
        raise Unsupported(f"'{operator}' between matrices is not supported; '.{operator}' is")
    try:
        allow(math.prod(np.broadcast_shapes(a.shape, b.shape)))
    except ValueError:
        raise Unsupported(f"sizes {a.shape} and {b.shape} do not match at '{operator}'") from None
    return real(_ELEMENTWISE[operator.lstrip(".")](a, b), a, b)


def _product(a: Matrix, b: Matrix) -> Matrix:
    if a.shape[1] != b.shape[0]:
        raise Unsupported(f"sizes {a.shape} and {b.shape} do not match at '*'")
    allow(a.shape[0] * b.shape[1] * max(a.shape[1] / 100, 1))  # a long inner sum costs time, if not memory
    return real(a @ b, a, b)


def is_true(value: Any) -> bool:
    return bool(matrix(value).size and matrix(value).all())


def span(*parts: Any) -> Matrix:
    """start:stop or start:step:stop."""
    start = scalar(parts[0])
    stop = scalar(parts[-1])
    step = scalar(parts[1]) if len(parts) == 3 else 1.0
    count = (stop - start) / step + 1 + 1e-10 if step else 0.0
    allow(abs(count))
    return (start + step * np.arange(max(int(count), 0)))[None, :]


def concatenate(blocks: Sequence[Any], axis: int) -> Matrix:
    filled = [block for block in map(matrix, blocks) if block.size]
    allow(sum(block.size for block in filled))
    if len({block.shape[1 - axis] for block in filled}) > 1:
        raise Unsupported("the parts of this matrix differ in size")
    return np.concatenate(filled, axis=axis) if filled else np.zeros((0, 0))


def _positions(subscript: Any, length: int, grow: bool = False) -> Matrix:
    allow(length if subscript is None else matrix(subscript).size)
    if subscript is None:
        return np.arange(length)
    flat = matrix(subscript).ravel(order="F")
    if flat.dtype == bool:
        flat = np.flatnonzero(flat) + 1
    if not np.all((flat >= 1) & (flat == np.floor(flat)) & (flat <= (MAX_ELEMENTS if grow else length))):
        raise Unsupported(f"an index is not a whole number from 1 to {length}")
    return np.asarray(flat - 1, dtype=int)


def take(value: Any, subscripts: Sequence[Any]) -> Matrix:
    """value(subscripts), where None stands for a colon."""
    table = matrix(value)
    if len(subscripts) == 1:
        columns, rows = np.divmod(_positions(subscripts[0], table.size), max(len(table), 1))
        picked = table[rows, columns]
        if subscripts[0] is None:
            return picked[:, None]
        if 1 in table.shape and table.size > 1:
            return picked[None, :] if table.shape[0] == 1 else picked[:, None]
        index = matrix(subscripts[0])
        return picked[:, None] if index.dtype == bool else picked.reshape(index.shape, order="F")
    if len(subscripts) != 2:
        raise Unsupported("a matrix takes one or two indices")
    rows, columns = (_positions(s, length) for s, length in zip(subscripts, table.shape, strict=True))
    allow(len(rows) * len(columns))
    return matrix(table[np.ix_(rows, columns)])


def put(value: Any, subscripts: Sequence[Any], new: Any) -> Matrix:
    """value after value(subscripts) = new, grown with zeros where needed."""
    table = matrix(value)
    block = matrix(new)
    if len(subscripts) == 1:
        return _put_in_order(table, _positions(subscripts[0], table.size, grow=True), block)
    if len(subscripts) != 2:
        raise Unsupported("a matrix takes one or two indices")
    extents = table.shape if table.size else block.shape  # a colon in an empty matrix takes the block's size
    rows, columns = (_positions(s, n, grow=True) for s, n in zip(subscripts, extents, strict=True))
    wanted = (len(rows), len(columns))
    allow(math.prod(wanted))
    if block.size > 1 and 1 in wanted and block.shape[::-1] == wanted:
        block = block.T
    if block.size != 1 and block.shape != wanted:
        raise Unsupported(f"a block of size {block.shape} does not fit a place of size {wanted}")
    table = _writable(table, rows.max(initial=-1) + 1, columns.max(initial=-1) + 1, block)
    table[np.ix_(rows, columns)] = block
    return table


def _put_in_order(table: Matrix, positions: Matrix, block: Matrix) -> Matrix:
    if block.size not in (1, len(positions)):
        raise Unsupported(f"{block.size} numbers do not fit {len(positions)} places")
    rows, columns = table.shape
    needed = positions.max(initial=-1) + 1
    if needed > table.size:
        if min(rows, columns) > 1:
            raise Unsupported("one index can make a vector longer, but not a matrix")
        rows, columns = (needed, 1) if rows > 1 else (1, needed)
    table = _writable(table, rows, columns, block)
    table[positions % max(rows, 1), positions // max(rows, 1)] = block.ravel(order="F")
    return table


def _writable(table: Matrix, rows: int, columns: int, block: Matrix) -> Matrix:
    """At least this large. A matrix that only one variable holds is changed in place, so that loops stay cheap."""
    shape = max(table.shape[0], rows), max(table.shape[1], columns)
    kind = bool if block.dtype == bool and (table.dtype == bool or not table.size) else float
    if shape == table.shape and table.flags.writeable and table.flags.owndata and table.dtype == kind:
        return table
    allow(math.prod(shape))
    grown = np.zeros(shape, dtype=kind)
    grown[: table.shape[0], : table.shape[1]] = table
    return grown


def delete(value: Any, subscripts: Sequence[Any]) -> Matrix:
    """value after value(subscripts) = []."""
    table = matrix(value)
    allow(table.size)
    if len(subscripts) == 1 and 1 in table.shape:
        subscripts = [None, *subscripts] if len(table) == 1 else [*subscripts, None]
    if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
        raise Unsupported("only whole rows or columns can be deleted")
    axis = 0 if subscripts[1] is None else 1
    return np.delete(table, _positions(subscripts[axis], table.shape[axis]), axis=axis)


def read_variable(scope: dict[str, Any], variable: Variable) -> Any:
    """An empty matrix, if it is not there yet."""
    value: Any = scope
    for name in variable:
        value = known(value.get(name, np.zeros((0, 0)))) if isinstance(value, dict) else value
    return value


def assign_variable(scope: dict[str, Any], variable: Variable, value: Any) -> None:
    """The value may also be another variable's, so neither may change it in place from now on."""
    current.get().hold(variable, _freeze(value))
    scope[variable[0]] = _with_field(scope.get(variable[0]), variable[1:], value)


def update_variable(scope: dict[str, Any], variable: Variable, table: Any) -> None:
    """With a matrix that no other variable holds."""
    current.get().hold(variable, table.size)
    scope[variable[0]] = _with_field(scope.get(variable[0]), variable[1:], table)


def forget_variable(scope: dict[str, Any], variable: Variable, error: LineError) -> None:
    try:
        scope[variable[0]] = _with_field(scope.get(variable[0]), variable[1:], Unknown(error))
    except (Unsupported, LineError):
        forget_variable(scope, variable[:-1], error)


def _freeze(value: Any) -> int:
    """Gives how many numbers it holds."""
    if isinstance(value, dict | list):
        allow(len(value))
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
