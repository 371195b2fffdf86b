"""The names that a case file may use without defining them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .values import MAX_ELEMENTS, Matrix, Unsupported, allow, binary, concatenate, matrix, real, scalar, take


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
CONSTANTS: dict[str, Any] = {
    "pi": math.pi,
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "eps": 2.0**-52,
    "true": True,
    "false": False,
    "nargin": 0.0,
    "idx_dcline": _numbered(
        "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
        "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
        range(1, 24),
    ),
}


def _shape(sizes: Sequence[Any]) -> tuple[int, int]:
    shape = [max(int(size), 0) for size in concatenate(sizes or [1], 1).ravel()[:3]]
    rows, columns = shape * 2 if len(shape) == 1 else shape
    return rows, columns


def _filled(make: Callable[..., Matrix]) -> Callable[..., Matrix]:
    def fill(*sizes: Any) -> Matrix:
        shape = _shape(sizes)
        allow(math.prod(shape))
        return make(shape)

    return fill


def _repmat(value: Any, *sizes: Any) -> Matrix:
    shape = _shape(sizes)
    allow(matrix(value).size * math.prod(shape))
    return np.tile(matrix(value), shape)


def _sparse(*arguments: Any) -> Matrix:
    """As a full matrix. One that is too large for that is only ever a constraint, which is then refused."""
    if len(arguments) == 1:
        return matrix(arguments[0])
    entries, sizes = ([np.zeros(0)] * 3, arguments) if len(arguments) == 2 else (arguments[:3], arguments[3:5])
    rows, columns, numbers = np.broadcast_arrays(*(matrix(part).ravel(order="F") for part in entries))
    shape = _shape(sizes or [rows.max(initial=0), columns.max(initial=0)])
    if math.prod(shape) > MAX_ELEMENTS / 10:
        raise Unsupported("this sparse matrix is too large to evaluate")
    allow(math.prod(shape))
    places = np.ravel_multi_index((rows.astype(int) - 1, columns.astype(int) - 1), shape)
    return np.bincount(places, numbers, math.prod(shape)).reshape(shape)


def _size(value: Any, axis: Any = None) -> Matrix:
    shape = np.array([matrix(value).shape], dtype=float)
    return shape if axis is None else take(shape, [axis])


def _find(value: Any) -> Matrix:
    allow(matrix(value).size)
    found = np.flatnonzero(matrix(value).ravel(order="F")) + 1.0
    return found[None, :] if matrix(value).shape[0] == 1 else found[:, None]


def _mapping(function: Callable[..., Any]) -> Callable[..., Matrix]:
    def apply(*given: Any) -> Matrix:
        operands = [matrix(value).astype(float, copy=False) for value in given]
        allow(math.prod(np.broadcast_shapes(*(operand.shape for operand in operands))))
        return real(function(*operands), *operands)

    return apply


def _reducing(function: Callable[..., Any]) -> Callable[..., Matrix]:
    """Down the columns, or along a row vector, unless told."""

    def reduce(value: Any, axis: Any = None) -> Matrix:
        table = matrix(value)
        allow(table.size)
        if axis is None and table.shape == (0, 0):
            table = table.reshape(1, 0)
        return matrix(function(table, axis=int(len(table) == 1 if axis is None else scalar(axis) - 1), keepdims=True))

    return reduce


def _extreme(function: np.ufunc) -> Callable[..., Matrix]:
    def find(value: Any, other: Any = None, axis: Any = None) -> Matrix:
        if other is None or axis is not None:
            return _reducing(function.reduce)(value, axis)
        return _mapping(function)(value, other)

    return find


def _struct(*pairs: Any) -> dict[str, Any]:
    if not all(isinstance(name, str) for name in pairs[::2]) or any(isinstance(v, list) for v in pairs[1::2]):
        raise Unsupported("struct takes names, and values that are not cells")
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


def _toggling(name: str, field: str) -> Callable[[dict[str, Any], str], dict[str, Any]]:
    def toggle(struct: dict[str, Any], switch: str) -> dict[str, Any]:
        if not isinstance(switch, str) or switch.lower() not in ("on", "off"):
            raise Unsupported(f"{name} takes 'on' or 'off'")
        return {**struct, field: switch.lower() == "on"}

    return toggle


def _without_fields(struct: dict[str, Any], names: str | list[str]) -> dict[str, Any]:
    return {
        key: value for key, value in dict(struct).items() if key not in (names if isinstance(names, list) else [names])
    }


def _count(value: Any) -> int:
    return len(value) if isinstance(value, list | str) else matrix(value).size


def _of_one(function: Callable[[Matrix], Any]) -> Callable[[Any], Matrix]:
    return lambda value: _mapping(function)(value)  # numpy would take a second argument for the place of the result


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in ("sqrt", "abs", "exp", "log", "log10", "sign", "floor", "ceil")},
    **{name: _of_one(getattr(np, name)) for name in ("sin", "cos", "tan", "isinf", "isnan")},
    **{name: _of_one(getattr(np, "arc" + name[1:])) for name in ("asin", "acos", "atan")},
    **{name: _reducing(getattr(np, name)) for name in ("sum", "mean", "any", "all")},
    "round": _of_one(lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5)),
    "mod": _mapping(lambda x, y: np.where(y == 0, x, np.mod(x, y))),
    "ismember": lambda x, among: np.isin(binary("+", x, 0), binary("+", among, 0)),
    "max": _extreme(np.fmax),
    "min": _extreme(np.fmin),
    "zeros": _filled(np.zeros),
    "ones": _filled(np.ones),
    "eye": _filled(lambda shape: np.eye(*shape)),
    "repmat": _repmat,
    "sparse": _sparse,
    "full": matrix,
    "size": _size,
    "length": lambda value: float(max(matrix(value).shape) if _count(value) else 0),
    "numel": lambda value: float(_count(value)),
    "isempty": lambda value: not _count(value),
    "find": _find,
    "struct": _struct,
    "isfield": lambda struct, name: isinstance(struct, dict) and name in struct,
    "rmfield": _without_fields,
    "toggle_dcline": _toggling("toggle_dcline", "dc_lines_on"),
    "toggle_iflims": _toggling("toggle_iflims", "interfaces_on"),
    "toggle_reserves": _toggling("toggle_reserves", "reserves_on"),
    "toggle_softlims": _toggling("toggle_softlims", "softlims_on"),
}
