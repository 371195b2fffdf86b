"""The Newton matrix and the gradient of the Lagrangian at the present point. It is compiled."""

import math

from .system import (
    BLOCKS,
    COST_SCALE,
    COSTS,
    DEGREE,
    LIMITS,
    NODES,
    ON_CURRENT,
    ON_MULTIPLIERS,
    PAIRS,
    SOFTNESS,
    TERMS,
    TIES,
    UNKNOWNS,
    WIDTH,
    System,
    row_at,
    soft_slack,
)


def _add_costs(s: System) -> None:
    degree = s.sizes[DEGREE]
    for k in range(s.sizes[COSTS]):
        x = s.w[s.cost_index[2 * k]]
        slope = 0.0
        curvature = 0.0
        for power in range(degree - 1, 0, -1):
            curvature = curvature * x + slope
            slope = slope * x + power * s.cost_value[k * degree + power]
        s.step[s.cost_index[2 * k]] -= slope
        s.matrix[s.cost_index[2 * k + 1]] += curvature


def coupled_at(s: System, tie: int, component: int) -> float:
    total = 0.0
    for a in range(6):
        total += s.coupling[6 * component + a] * s.w[s.tie_slots[6 * tie + a]]
    return total


def _add_penalty(s: System) -> None:
    width = s.sizes[WIDTH]
    scale = s.scalars[COST_SCALE]
    for tie in range(s.sizes[TIES]):
        for k in range(tie * width, (tie + 1) * width):
            price = scale * (s.multiplier[k] + s.rho[k] * (coupled_at(s, tie, k) - s.target[k]))
            for a in range(6):
                weight = s.coupling[6 * k + a]
                if weight != 0.0:
                    s.step[s.tie_slots[6 * tie + a]] -= price * weight
                    weight *= scale * s.rho[k]
                    for b in range(6):
                        s.matrix[s.tie_places[36 * tie + 6 * a + b]] += weight * s.coupling[6 * k + b]


def _add_equalities(s: System) -> None:
    index = s.term_index
    matrix = s.matrix
    step = s.step
    for k in range(s.sizes[TERMS]):
        row = index[6 * k]
        i = index[6 * k + 1]
        j = index[6 * k + 2]
        value = s.term_value[s.term_order[k]]
        price = s.w[row]
        by_i = value * s.w[j]
        by_j = value * s.w[i]
        step[row] -= by_i * s.w[i]
        step[i] -= price * by_i
        step[j] -= price * by_j
        matrix[index[6 * k + 3]] += by_i
        matrix[index[6 * k + 4]] += by_j
        matrix[index[6 * k + 5]] += price * value * (2.0 if i == j else 1.0)


def _pair_limit(s: System, k: int) -> float:
    """h = square * (a**2 + b**2) + on_a * a + on_b * b - bound. Adds its curvature and stores its normal."""
    a = s.w[s.limit_slots[4 * k]]
    b = s.w[s.limit_slots[4 * k + 1]]
    square, on_a, on_b, bound = row_at(s.limit_value, 6 * k)
    s.normal[4 * k] = 2 * square * a + on_a
    s.normal[4 * k + 1] = 2 * square * b + on_b
    s.matrix[s.limit_places[10 * k]] += 2 * square * s.dual[k]
    s.matrix[s.limit_places[10 * k + 2]] += 2 * square * s.dual[k]
    return float(square * (a * a + b * b) + on_a * a + on_b * b - bound)


def _branch_limit(s: System, k: int) -> float:
    """The same for h = |p + jq|**2 / 2 - bound (sign 0) or sign * angle(p + jq) - bound.

    p + jq = V (y V + y_far V_far)* is the power into one end. With y = 0 and y_far = 1 its angle is the difference
    of the ends' angles, so both limits share these derivatives and differ only in the outer function h(p, q).
    """
    at = 4 * k
    e = s.w[s.limit_slots[at]]
    f = s.w[s.limit_slots[at + 1]]
    far_e = s.w[s.limit_slots[at + 2]]
    far_f = s.w[s.limit_slots[at + 3]]
    g, b, far_g, far_b = row_at(s.limit_value, 6 * k)
    sign = s.limit_value[6 * k + 4]
    bound = s.limit_value[6 * k + 5]
    real = far_g * far_e - far_b * far_f
    imaginary = far_g * far_f + far_b * far_e
    p = g * (e * e + f * f) + e * real + f * imaginary
    q = -b * (e * e + f * f) + f * real - e * imaginary
    dp = (2 * g * e + real, 2 * g * f + imaginary, e * far_g + f * far_b, f * far_g - e * far_b)
    dq = (-2 * b * e - imaginary, real - 2 * b * f, dp[3], -dp[2])
    if sign == 0.0:
        h = (p * p + q * q) / 2
        by_p = p
        by_q = q
        by_pp = 1.0
        by_pq = 0.0
        by_qq = 1.0
    else:
        size = p * p + q * q
        h = sign * math.atan2(q, p)
        by_p = -sign * q / size
        by_q = sign * p / size
        by_pp = 2 * sign * p * q / size**2
        by_pq = sign * (q * q - p * p) / size**2
        by_qq = -by_pp
    # The chain rule has two parts: p and q are quadratic, so their own curvature is the constant lower triangle
    # below, and h's curvature in (p, q) comes in through dp and dq in the loop.
    own = 2 * (by_p * g - by_q * b)
    along = by_p * far_g - by_q * far_b
    across = by_p * far_b + by_q * far_g
    constant = (own, 0.0, own, along, across, 0.0, -across, along, 0.0, 0.0)
    entry = 0
    dual = s.dual[k]
    for i in range(4):
        s.normal[at + i] = by_p * dp[i] + by_q * dq[i]
        with_p = by_pp * dp[i] + by_pq * dq[i]
        with_q = by_pq * dp[i] + by_qq * dq[i]
        for j in range(i + 1):
            s.matrix[s.limit_places[10 * k + entry]] += dual * (constant[entry] + with_p * dp[j] + with_q * dq[j])
            entry += 1
    return float(h - bound)


def _current_limit(s: System, k: int) -> float:
    """The same for h = |y V + y_far V_far|**2 / 2 - bound."""
    g, b, far_g, far_b = row_at(s.limit_value, 6 * k)
    by_real = (g, -b, far_g, -far_b)
    by_imaginary = (b, g, far_b, far_g)
    real = 0.0
    imaginary = 0.0
    for i in range(4):
        real += by_real[i] * s.w[s.limit_slots[4 * k + i]]
        imaginary += by_imaginary[i] * s.w[s.limit_slots[4 * k + i]]
    entry = 10 * k
    for i in range(4):
        s.normal[4 * k + i] = real * by_real[i] + imaginary * by_imaginary[i]
        for j in range(i + 1):
            s.matrix[s.limit_places[entry]] += s.dual[k] * (by_real[i] * by_real[j] + by_imaginary[i] * by_imaginary[j])
            entry += 1
    return float((real * real + imaginary * imaginary) / 2 - s.limit_value[6 * k + 5])


def _condense(s: System, k: int, width: int, h: float, mu: float) -> None:
    s.gap[k] = h + s.slack[k]
    steepness = 0.0
    for i in range(4 * k, 4 * k + width):
        steepness += s.normal[i] * s.normal[i]
    s.give[k] = s.scalars[SOFTNESS] * steepness
    slack = soft_slack(s, k)
    stiffness = s.dual[k] / slack
    pull = mu / slack + stiffness * (h + slack)
    entry = 10 * k
    for i in range(4 * k, 4 * k + width):
        s.step[s.limit_slots[i]] -= pull * s.normal[i]
        for j in range(4 * k, i + 1):
            s.matrix[s.limit_places[entry]] += stiffness * s.normal[i] * s.normal[j]
            entry += 1


def assemble(s: System, mu: float, shift: float) -> None:
    """The Newton matrix in `matrix` and minus the gradient of the Lagrangian in `step`."""
    matrix = s.matrix
    step = s.step
    for k in range(16 * s.sizes[BLOCKS] + 1):
        matrix[k] = 0.0
    for k in range(s.sizes[UNKNOWNS]):
        step[k] = 0.0
    for k in range(4 * s.sizes[NODES]):
        kind = s.slot_kind[k]
        matrix[16 * s.column_start[k >> 2] + 5 * (k & 3)] = shift if kind > 0 else 1.0 if kind == 0 else ON_MULTIPLIERS
    _add_costs(s)
    _add_penalty(s)
    _add_equalities(s)
    for k in range(s.sizes[PAIRS]):
        _condense(s, k, 2, _pair_limit(s, k), mu)
    for k in range(s.sizes[PAIRS], s.sizes[LIMITS]):
        h = _current_limit(s, k) if s.limit_value[6 * k + 4] == ON_CURRENT else _branch_limit(s, k)
        _condense(s, k, 4, h, mu)
