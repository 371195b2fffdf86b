"""MATLAB's values, operators, functions and indexing, on two-dimensional numpy arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]
MAX_ELEMENTS = 30_000_000


class Unsupported(Exception):
    """Something outside the subset, or wrong within it. The parser adds the line."""


def _numbered(names: str, numbers: Sequence[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's idx_* functions return, in their order of outputs.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, 1, 2, 3, 4, 5]),
}
CONSTANTS = {
    "pi": math.pi,
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "eps": 2.0**-52,
    "true": True,
    "false": False,
}


def matrix(value: Any) -> Matrix:
    if not isinstance(value, np.ndarray | float | int):
        raise Unsupported("text, a cell or a struct stands where a number is needed")
    return np.atleast_2d(value)


def scalar(value: Any) -> float:
    if matrix(value).size != 1:
        raise Unsupported("a matrix stands where one number is needed")
    return float(matrix(value).item())


def _allow(elements: float) -> None:
    if not elements <= MAX_ELEMENTS:
        raise Unsupported(f"this makes a matrix of more than {MAX_ELEMENTS:,} numbers")


def _real(result: Matrix, *operands: Matrix) -> Matrix:
    if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
        raise Unsupported("the result is not a real number")
    return result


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
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


def binary(operator: str, left: Any, right: Any) -> Matrix:
    a, b = matrix(left).astype(float), matrix(right).astype(float)
    elementwise = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
    if not elementwise.get(operator, True):
        raise Unsupported(f"'{operator}' between matrices is not supported; '.{operator}' is")
    try:
        _allow(math.prod(np.broadcast_shapes(a.shape, b.shape)))
    except ValueError:
        raise Unsupported(f"sizes {a.shape} and {b.shape} do not match at '{operator}'") from None
    return _real(_ELEMENTWISE[operator.lstrip(".")](a, b), a, b)


def span(*parts: Any) -> Matrix:
    """start:stop or start:step:stop."""
    start, stop = scalar(parts[0]), scalar(parts[-1])
    step = scalar(parts[1]) if len(parts) == 3 else 1.0
    count = (stop - start) / step + 1 + 1e-10 if step else 0.0
    _allow(abs(count))
    return (start + step * np.arange(max(int(count), 0)))[None, :]


def concatenate(blocks: Sequence[Any], axis: int) -> Matrix:
    filled = [block for block in map(matrix, blocks) if block.size]
    _allow(sum(block.size for block in filled))
    if len({block.shape[1 - axis] for block in filled}) > 1:
        raise Unsupported("the parts of this matrix differ in size")
    return np.concatenate(filled, axis=axis) if filled else np.zeros((0, 0))


def _filled(value: float, *sizes: Any) -> Matrix:
    shape = [int(size) for size in concatenate(sizes, 1).ravel()]
    rows, columns = shape * 2 if len(shape) == 1 else shape
    _allow(rows * columns)
    return np.full((rows, columns), value)


def _size(value: Any, axis: Any = None) -> Matrix:
    shape = np.array([matrix(value).shape], dtype=float)
    return shape if axis is None else take(shape, [axis])


def _find(value: Any) -> Matrix:
    found = np.flatnonzero(matrix(value).ravel(order="F")) + 1.0
    return found[None, :] if matrix(value).shape[0] == 1 else found[:, None]


def _mapping(function: Callable[..., Any]) -> Callable[[Any], Matrix]:
    return lambda value: _real(function(matrix(value).astype(float)), matrix(value))


FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    **{name: _mapping(getattr(np, name)) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{name: _mapping(getattr(np, "arc" + name[1:])) for name in ("asin", "acos", "atan")},
    "isinf": _mapping(np.isinf),
    "isnan": _mapping(np.isnan),
    "zeros": lambda *sizes: _filled(0.0, *sizes),
    "ones": lambda *sizes: _filled(1.0, *sizes),
    "size": _size,
    "find": _find,
}


def _positions(subscript: Any, length: int, grow: bool = False) -> Matrix:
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
        picked = table.ravel(order="F")[_positions(subscripts[0], table.size)]
        if subscripts[0] is None:
            return picked[:, None]
        if 1 in table.shape and table.size > 1:
            return picked[None, :] if table.shape[0] == 1 else picked[:, None]
        index = matrix(subscripts[0])
        return picked[:, None] if index.dtype == bool else picked.reshape(index.shape, order="F")
    if len(subscripts) != 2:
        raise Unsupported("a matrix takes one or two indices")
    rows, columns = (_positions(s, length) for s, length in zip(subscripts, table.shape, strict=True))
    _allow(len(rows) * len(columns))
    return matrix(table[np.ix_(rows, columns)])


def put(value: Any, subscripts: Sequence[Any], new: Any) -> Matrix:
    """A copy of value after value(subscripts) = new, grown with zeros where needed."""
    table, block = matrix(value), matrix(new)
    if len(subscripts) != 2:
        raise Unsupported("an assignment needs a row and a column index")
    rows, columns = (_positions(s, n, grow=True) for s, n in zip(subscripts, table.shape, strict=True))
    shape = (max(table.shape[0], rows.max(initial=-1) + 1), max(table.shape[1], columns.max(initial=-1) + 1))
    _allow(max(math.prod(shape), len(rows) * len(columns)))
    wanted = (len(rows), len(columns))
    if block.size > 1 and 1 in wanted and block.shape[::-1] == wanted:
        block = block.T
    if block.size != 1 and block.shape != wanted:
        raise Unsupported(f"a block of size {block.shape} does not fit a place of size {wanted}")
    grown = np.zeros(shape)
    grown[: table.shape[0], : table.shape[1]] = table
    grown[np.ix_(rows, columns)] = block
    return grown


def delete(value: Any, subscripts: Sequence[Any]) -> Matrix:
    """value after value(subscripts) = []."""
    table = matrix(value)
    if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
        raise Unsupported("only whole rows or columns can be deleted")
    axis = 0 if subscripts[1] is None else 1
    return np.delete(table, _positions(subscripts[axis], table.shape[axis]), axis=axis)
