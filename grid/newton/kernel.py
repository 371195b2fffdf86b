"""Primal-dual Newton steps on a barrier problem, and the kernel's entry. It is compiled.

A region's solve takes microseconds, so all of it is one task. A whole grid is solved by `path`, which asks for the
parts of a step one at a time.
"""

import math

from .assembly import assemble, coupled_at
from .factors import factorise, substitute
from .system import (
    BARRIER,
    COST_SCALE,
    EQUALITIES,
    LIMITS,
    NODES,
    TASK,
    TERMS,
    TIES,
    UNKNOWNS,
    VOLTAGES,
    WIDTH,
    System,
    end_of_limit,
    soft_slack,
)

SOLVE, SOLVE_COLD, DIFFERENTIATE, ASSEMBLE, FACTORISE, FIND_DIRECTION, SUBSTITUTE = range(7)

MAX_STEPS = 60
STEPS_BEFORE_RETREAT = 12
TO_BOUNDARY = 0.995
MAX_VOLTAGE_STEP = 0.2
SMALL_VOLTAGE_STEP = 1e-3
FEASIBILITY = 2e-7
BASE_SHIFT = 1e-9  # always on the diagonal
FIRST_SHIFT = 1e-4  # once the inertia is wrong
MAX_SHIFT = 1e8
RETREAT_BARRIER = 1e-4
COLD_BARRIER = 1e-2
COLD_SLACK = 0.03
LONG_STEP = 0.7  # after one, a barrier that was raised may come down again


def _step_limit(s: System, k: int, aim: float) -> None:
    """The steps of a slack and its multiplier that go with `step`, and take their product to `aim`."""
    change = -s.gap[k]
    for i in range(4 * k, end_of_limit(s, k)):
        change -= s.normal[i] * s.step[s.limit_slots[i]]
    s.dual_step[k] = (aim - s.dual[k] * (change - s.give[k] * s.dual[k])) / soft_slack(s, k) - s.dual[k]
    s.slack_step[k] = change + s.give[k] * s.dual_step[k]


def _advance(s: System, mu: float) -> tuple[float, float, float]:
    """Take as much of the step as is safe. Gives its length, its size in voltage and its error in slack * dual."""
    voltage_step = 0.0
    for k in range(s.sizes[VOLTAGES]):
        voltage_step = max(voltage_step, abs(s.step[s.voltage_slots[k]]))
    primal = min(1.0, MAX_VOLTAGE_STEP / voltage_step)
    dual = primal
    error = 0.0
    for k in range(s.sizes[LIMITS]):
        _step_limit(s, k, mu)
        change = s.slack_step[k]
        dual_change = s.dual_step[k]
        error = max(error, abs(change * dual_change))
        if primal * change < -TO_BOUNDARY * s.slack[k]:
            primal = -TO_BOUNDARY * s.slack[k] / change
        if dual * dual_change < -TO_BOUNDARY * s.dual[k]:
            dual = -TO_BOUNDARY * s.dual[k] / dual_change
    for k in range(4 * s.sizes[NODES]):
        s.w[k] += primal * s.step[k]
    for k in range(s.sizes[LIMITS]):
        s.slack[k] += primal * s.slack_step[k]
        s.dual[k] += dual * s.dual_step[k]
    return min(primal, dual), voltage_step, error


def _is_feasible(s: System) -> bool:
    """Whether every equality holds. NaN anywhere in the point fails this test."""
    index = s.term_index
    residual = s.residual
    w = s.w
    for k in range(4 * s.sizes[NODES]):
        residual[k] = 0.0 * w[k]
    for k in range(s.sizes[TERMS]):
        residual[index[6 * k]] += s.term_value[s.term_order[k]] * w[index[6 * k + 1]] * w[index[6 * k + 2]]
    good = 0
    for k in range(4 * s.sizes[NODES]):
        good += abs(residual[k]) < FEASIBILITY
    return bool(good == 4 * s.sizes[NODES])


def _retreat(s: System, mu: float) -> None:
    """Move away from the boundary, where steps jam when the set of active limits changes much."""
    for k in range(s.sizes[LIMITS]):
        if s.slack[k] * s.dual[k] < mu:
            if s.slack[k] < s.dual[k]:
                s.slack[k] = mu / max(s.dual[k], math.sqrt(mu))
            s.dual[k] = mu / s.slack[k] if s.slack[k] > math.sqrt(mu) else max(s.dual[k], math.sqrt(mu))


def _factorise_for_a_minimum(s: System, mu: float) -> float:
    """The shift that it took, which is above `MAX_SHIFT` if none did."""
    shift = BASE_SHIFT
    while shift <= MAX_SHIFT:
        assemble(s, mu, shift)
        if factorise(s) == s.sizes[EQUALITIES]:  # else the step would not lead towards a minimum
            break
        shift = max(10 * shift, FIRST_SHIFT)
    return shift


def _push(s: System, cause: int) -> None:
    """Minus the change in the Lagrangian's gradient with one multiplier, or after the last with the barrier."""
    for k in range(s.sizes[UNKNOWNS]):
        s.step[k] = 0.0
    if cause < s.sizes[TIES] * s.sizes[WIDTH]:
        for a in range(6):
            s.step[s.tie_slots[6 * (cause // s.sizes[WIDTH]) + a]] -= s.scalars[COST_SCALE] * s.coupling[6 * cause + a]
    else:
        for k in range(s.sizes[LIMITS]):
            for i in range(4 * k, end_of_limit(s, k)):
                s.step[s.limit_slots[i]] -= s.normal[i] / s.slack[k]


def _differentiate(s: System) -> None:
    """One back-substitution for each row of `sensitivity`."""
    count = s.sizes[TIES] * s.sizes[WIDTH]
    for cause in range(count + 1):
        _push(s, cause)
        substitute(s)
        for k in range(count):
            total = 0.0
            for a in range(6):
                total += s.coupling[6 * k + a] * s.step[s.tie_slots[6 * (k // s.sizes[WIDTH]) + a]]
            s.sensitivity[cause * count + k] = total


def _centre(s: System, mu: float) -> None:
    """Slacks and their multipliers for a point that no solve has given."""
    for k in range(s.sizes[LIMITS]):
        s.slack[k] = s.dual[k] = 1.0
    assemble(s, mu, 0.0)
    for k in range(s.sizes[LIMITS]):
        s.slack[k] = max(1.0 - s.gap[k], COLD_SLACK)
        s.dual[k] = mu / s.slack[k]


def _solve(s: System) -> int:
    """The number of steps to the solution, or zero if it was not reached. Or the sensitivities there."""
    goal = s.scalars[BARRIER]
    mu = goal
    if s.sizes[TASK] == SOLVE_COLD:
        mu = max(goal, COLD_BARRIER)
        _centre(s, mu)
    for count in range(1, MAX_STEPS + 1):
        if count == STEPS_BEFORE_RETREAT and s.sizes[TASK] == SOLVE:
            mu = max(goal, RETREAT_BARRIER)
            _retreat(s, mu)
        shift = _factorise_for_a_minimum(s, mu)
        if shift > MAX_SHIFT:
            return 0
        if s.sizes[TASK] == DIFFERENTIATE:
            _differentiate(s)
            return 1
        substitute(s)
        length, voltage_step, error = _advance(s, mu)
        # A shifted step leaves shift * step in the gradient; allow as much as Ipopt's tolerance does.
        is_small = voltage_step < min(SMALL_VOLTAGE_STEP, 1e-6 / shift)
        if mu > goal:
            mu = max(goal, mu / 10) if length > LONG_STEP else mu
        elif length == 1.0 and error < 0.05 * mu and is_small and _is_feasible(s):
            for k in range(s.sizes[TIES] * s.sizes[WIDTH]):
                s.coupled[k] = coupled_at(s, k // s.sizes[WIDTH], k)
            return count
    return 0


def _find_direction(s: System) -> None:
    """Takes `step` as `ASSEMBLE` gave it, and in `dual_step` the aim for each product of a slack and its multiplier."""
    for k in range(s.sizes[LIMITS]):
        pull = s.dual_step[k] / soft_slack(s, k)
        for i in range(4 * k, end_of_limit(s, k)):
            s.step[s.limit_slots[i]] -= pull * s.normal[i]
    substitute(s)
    for k in range(s.sizes[LIMITS]):
        _step_limit(s, k, s.dual_step[k])


def run(s: System) -> int:
    task = s.sizes[TASK]
    if task == FACTORISE:
        return factorise(s)
    if task == ASSEMBLE:
        assemble(s, 0.0, 0.0)
    elif task == FIND_DIRECTION:
        _find_direction(s)
    elif task == SUBSTITUTE:
        substitute(s)
    else:
        return _solve(s)
    return 0
