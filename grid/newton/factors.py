"""The block LDL' factors of the Newton matrix, with its inertia, and the substitution. It is compiled.

Pivoting within a block keeps the digits that a scalar LDL' loses. There are two ways to eliminate a block:

- Multiply by its inverse. That is the quicker, and serves the regions. But a binding limit puts a term of size
  1 / barrier into the block, and the rounding error in what is left grows with the square of that.
- Diagonalise it first, if `sizes[DIAGONALISES]`. The error then grows only in proportion, which the far smaller barrier
  of a central optimum needs.
"""

import math

from ..case import Array
from .system import DIAGONALISES, NODES, UNKNOWNS, Row, System, row_at

Block = tuple[Row, Row, Row, Row]

OFF_DIAGONAL_WEIGHT = 0.64  # Bunch and Parlett's, which bounds the growth of the entries


def _block(a: Array, at: int) -> Block:
    return row_at(a, at), row_at(a, at + 4), row_at(a, at + 8), row_at(a, at + 12)


def _times(x: Row, b: Block) -> Row:
    return (
        x[0] * b[0][0] + x[1] * b[1][0] + x[2] * b[2][0] + x[3] * b[3][0],
        x[0] * b[0][1] + x[1] * b[1][1] + x[2] * b[2][1] + x[3] * b[3][1],
        x[0] * b[0][2] + x[1] * b[1][2] + x[2] * b[2][2] + x[3] * b[3][2],
        x[0] * b[0][3] + x[1] * b[1][3] + x[2] * b[2][3] + x[3] * b[3][3],
    )


def _transposed(b: Block) -> Block:
    return (
        (b[0][0], b[1][0], b[2][0], b[3][0]),
        (b[0][1], b[1][1], b[2][1], b[3][1]),
        (b[0][2], b[1][2], b[2][2], b[3][2]),
        (b[0][3], b[1][3], b[2][3], b[3][3]),
    )


def _multiply(a: Array, at: int, b: Block) -> None:
    a[at], a[at + 1], a[at + 2], a[at + 3] = _times(row_at(a, at), b)


def _subtract(a: Array, at: int, x: Row) -> None:
    old = row_at(a, at)
    a[at] = old[0] - x[0]
    a[at + 1] = old[1] - x[1]
    a[at + 2] = old[2] - x[2]
    a[at + 3] = old[3] - x[3]


def _set(a: Array, at: int, i: int, j: int, value: float) -> None:
    a[at + 4 * i + j] = a[at + 4 * j + i] = value


def _negatives(corner: float, determinant: float) -> int:
    return 1 if determinant < 0 else 2 if corner < 0 else 0


def _invert(a: Array, at: int) -> int:
    """Invert a symmetric block through its largest principal 2 x 2 pivot. Counts its negative eigenvalues.

    A multiplier's diagonal entry is almost zero, so 1 x 1 pivots fail. A variable with its multiplier makes a sound
    2 x 2 pivot. Inertia adds up over a pivot and its Schur complement, which gives the count at no cost.
    """
    i = 1
    j = 0
    determinant = 0.0
    for row in range(1, 4):
        for column in range(row):
            off = a[at + 4 * row + column]
            a[at + 4 * column + row] = off
            candidate = a[at + 5 * row] * a[at + 5 * column] - off * off
            if abs(candidate) > abs(determinant):
                i = row
                j = column
                determinant = candidate
    # (i, j) is the pivot and (u, v) the other two. x is the pivot's inverse times the coupling between the pairs,
    # s the Schur complement, and y is x times the inverse of s.
    u = 0 if j != 0 else 2 if i == 1 else 1
    v = 6 - i - j - u
    ii = a[at + 5 * j] / determinant
    ij = -a[at + 4 * i + j] / determinant
    jj = a[at + 5 * i] / determinant
    iu = a[at + 4 * i + u]
    iv = a[at + 4 * i + v]
    ju = a[at + 4 * j + u]
    jv = a[at + 4 * j + v]
    xiu = ii * iu + ij * ju
    xiv = ii * iv + ij * jv
    xju = ij * iu + jj * ju
    xjv = ij * iv + jj * jv
    suu = a[at + 5 * u] - iu * xiu - ju * xju
    svv = a[at + 5 * v] - iv * xiv - jv * xjv
    suv = a[at + 4 * u + v] - iu * xiv - ju * xjv
    rest = suu * svv - suv * suv
    uu = svv / rest
    uv = -suv / rest
    vv = suu / rest
    yiu = xiu * uu + xiv * uv
    yiv = xiu * uv + xiv * vv
    yju = xju * uu + xjv * uv
    yjv = xju * uv + xjv * vv
    _set(a, at, i, i, ii + yiu * xiu + yiv * xiv)
    _set(a, at, i, j, ij + yiu * xju + yiv * xjv)
    _set(a, at, j, j, jj + yju * xju + yjv * xjv)
    _set(a, at, i, u, -yiu)
    _set(a, at, i, v, -yiv)
    _set(a, at, j, u, -yju)
    _set(a, at, j, v, -yjv)
    _set(a, at, u, u, uu)
    _set(a, at, u, v, uv)
    _set(a, at, v, v, vv)
    return _negatives(ii, determinant) + _negatives(suu, rest)


def _add_row(a: Array, at: int, row: int, times: float, other: int) -> None:
    for k in range(4):
        a[at + 4 * row + k] += times * a[at + 4 * other + k]


def _largest(a: Array, at: int, left: int) -> tuple[int, int]:
    """The row and column of the next pivot. `left` has a bit for each row that has not been one."""
    largest = -1.0
    i = 0
    j = 0
    for row in range(4):
        for column in range(row + 1):
            size = abs(a[at + 4 * row + column]) * (1.0 if row == column else OFF_DIAGONAL_WEIGHT)
            if (left >> row) & (left >> column) & 1 and size > largest:
                largest = size
                i = row
                j = column
    return i, j


def _diagonalise(a: Array, change: Array, at: int) -> int:
    """Find T for which T B T' is diagonal, for a symmetric block B. Counts its negative eigenvalues.

    B becomes the inverse of that diagonal, and the same block of `change` becomes T.
    """
    for row in range(4):
        for column in range(row + 1):
            a[at + 4 * column + row] = a[at + 4 * row + column]
            _set(change, at, row, column, 1.0 if row == column else 0.0)
    negatives = 0
    left = 0b1111
    for _ in range(4):
        i, j = _largest(a, at, left)
        if i != j:  # adding row and column j to i brings the large entry onto the diagonal
            sign = math.copysign(1.0, a[at + 4 * i + j] * (a[at + 5 * i] + a[at + 5 * j]))
            _add_row(a, at, i, sign, j)
            _add_row(change, at, i, sign, j)
            for k in range(4):
                a[at + 4 * k + i] += sign * a[at + 4 * k + j]
        left &= ~(1 << i)
        inverse = 1 / a[at + 5 * i]
        for row in range(4):
            if (left >> row) & 1:
                times = -a[at + 4 * row + i] * inverse
                _add_row(a, at, row, times, i)
                _add_row(change, at, row, times, i)
        for k in range(4):
            _set(a, at, i, k, 0.0)
        a[at + 5 * i] = inverse
        negatives += inverse < 0
    return negatives


def factorise(s: System) -> int:
    """Block LDL'. Diagonal blocks become their inverses, and `product` gets L'. Counts negative eigenvalues."""
    matrix = s.matrix
    product = s.product
    negatives = 0
    update = 0
    for node in range(s.sizes[NODES]):
        first = s.column_start[node]
        end = s.column_start[node + 1]
        if s.sizes[DIAGONALISES]:
            negatives += _diagonalise(matrix, product, 16 * first)
            change = _transposed(_block(product, 16 * first))
            for at in range(16 * (first + 1), 16 * end, 4):
                _multiply(matrix, at, change)
        else:
            negatives += _invert(matrix, 16 * first)
        inverse = _block(matrix, 16 * first)
        for block in range(first + 1, end):
            for r in range(4):
                x = _times(row_at(matrix, 16 * block + 4 * r), inverse)
                at = 16 * block + r
                product[at], product[at + 4], product[at + 8], product[at + 12] = x
            transposed = _block(product, 16 * block)
            for below in range(block, end):
                target = 16 * s.update_target[update]
                update += 1
                for r in range(4):
                    _subtract(matrix, target + 4 * r, _times(row_at(matrix, 16 * below + 4 * r), transposed))
    return negatives


def substitute(s: System) -> None:
    """Turn the right-hand side in `step` into the solution."""
    step = s.step
    product = s.product
    for node in range(s.sizes[NODES]):
        first = s.column_start[node]
        if s.sizes[DIAGONALISES]:
            _multiply(step, 4 * node, _transposed(_block(product, 16 * first)))
        x = row_at(step, 4 * node)
        for block in range(first + 1, s.column_start[node + 1]):
            _subtract(step, 4 * s.block_row[block], _times(x, _block(product, 16 * block)))
        at = 4 * node
        step[at], step[at + 1], step[at + 2], step[at + 3] = _times(x, _block(s.matrix, 16 * first))
    for node in range(s.sizes[NODES] - 1, -1, -1):
        x = row_at(step, 4 * node)
        for block in range(s.column_start[node] + 1, s.column_start[node + 1]):
            known = _times(row_at(step, 4 * s.block_row[block]), _transposed(_block(product, 16 * block)))
            x = x[0] - known[0], x[1] - known[1], x[2] - known[2], x[3] - known[3]
        at = 4 * node
        step[at], step[at + 1], step[at + 2], step[at + 3] = x
        if s.sizes[DIAGONALISES]:
            _multiply(step, 4 * node, _block(product, 16 * s.column_start[node]))
    for fixed in range(4 * s.sizes[NODES], s.sizes[UNKNOWNS]):
        step[fixed] = 0.0
