"""Values and exact sparse derivatives of a `Formulation`, in the form cyipopt asks for."""

import functools
from typing import Any

import numpy as np

from .case import Array
from .formulation import BranchLimits, Formulation, Penalty


class _Pattern:
    """Sums a fixed list of entries into a sparse matrix, leaving out those that `keep` rejects."""

    def __init__(self, rows: Array, columns: Array, keep: Array, width: int) -> None:
        places, slots = np.unique(rows[keep] * width + columns[keep], return_inverse=True)
        self.structure = np.divmod(places, width)
        self._slots = np.full(len(rows), len(places))
        self._slots[keep] = slots

    def values(self, parts: list[Array]) -> Array:
        return np.bincount(self._slots, _flat(parts), len(self.structure[0]) + 1)[:-1]


def _flat(parts: list[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])


def _quadratic_forms(limits: BranchLimits) -> Array:
    """Complex M for which s = v' M v / 2, with v = (Re Va, Im Va, Re Vb, Im Vb)."""
    own = np.conj(limits.y_self)
    mutual = np.conj(limits.y_mutual)
    forms = np.zeros((len(own), 4, 4), dtype=complex)
    forms[:, 0, 0] = forms[:, 1, 1] = own
    forms[:, 0, 2] = forms[:, 1, 3] = mutual
    forms[:, 1, 2] = 1j * mutual
    forms[:, 0, 3] = -1j * mutual
    forms[limits.is_current] = 0.0
    return forms + forms.transpose(0, 2, 1)


def _linear_forms(limits: BranchLimits) -> Array:
    """Complex c for which a current is c'v. Zero for the other limits."""
    own = limits.y_self
    mutual = limits.y_mutual
    return np.asarray(np.column_stack([own, 1j * own, mutual, 1j * mutual]) * limits.is_current[:, None])


def _outer(a: Array, b: Array) -> Array:
    return np.asarray(a[:, :, None] * b[:, None, :])


class Derivatives:
    """Constraints are the equalities, then the pair limits, then the branch limits.

    Fixed variables are parameters: the Jacobian and the Hessian have no entries for them.
    """

    def __init__(self, model: Formulation) -> None:
        self.model = model
        self.penalty: Penalty | None = None
        self.weight = 1.0  # on the whole objective
        terms = model.terms
        pairs = model.pair_limits
        limits = model.branch_limits
        self._first_limit = model.equalities + len(pairs.i)
        self.lower = _flat([np.zeros(model.equalities), pairs.lower, limits.lower])
        self.upper = _flat([np.zeros(model.equalities), pairs.upper, limits.upper])
        self._forms = _quadratic_forms(limits)
        self._currents = _linear_forms(limits)
        self._powers = np.arange(model.cost.shape[1])
        self._curvature = terms.coefficient * (1 + (terms.i == terms.j))

        pair_rows = np.arange(model.equalities, self._first_limit)
        limit_rows = np.arange(self._first_limit, len(self.lower))
        rows = _flat([terms.row, terms.row, pair_rows, pair_rows, limit_rows.repeat(4)])
        columns = _flat([terms.i, terms.j, pairs.i, pairs.j, limits.voltages])
        self._jacobian = _Pattern(rows, columns, model.is_free[columns], model.size)

    @functools.cached_property
    def _hessian(self) -> _Pattern:
        model = self.model
        terms = model.terms
        pairs = model.pair_limits
        diagonal = [model.cost_variables, pairs.i, pairs.j]
        blocks = [model.branch_limits.voltages, model.tie_variables]
        rows = _flat([np.maximum(terms.i, terms.j), *diagonal, *(b.repeat(b.shape[1], 1) for b in blocks)])
        columns = _flat([np.minimum(terms.i, terms.j), *diagonal, *(np.tile(b, b.shape[1]) for b in blocks)])
        keep = model.is_free[rows] & model.is_free[columns] & (rows >= columns)
        return _Pattern(rows, columns, keep, model.size)

    def _cost(self, x: Array, order: int) -> Array:
        """The cost curves' derivative of the given order, by Horner's rule."""
        output = x[self.model.cost_variables]
        total = np.zeros(len(self.model.cost))
        for power in self._powers[order:][::-1]:
            factor = (1, power, power * (power - 1))[order]
            total = total * output + factor * self.model.cost[:, power]
        return total

    def _disagreement(self, penalty: Penalty, x: Array) -> Array:
        return np.asarray((penalty.coupling @ x[self.model.tie_variables, None])[:, :, 0] - penalty.target)

    def _branch_power(self, x: Array) -> tuple[Array, Array]:
        """s and its gradient."""
        v = x[self.model.branch_limits.voltages]
        gradient = np.einsum("kij,kj->ki", self._forms, v)
        return np.einsum("ki,ki->k", gradient / 2 + self._currents, v), gradient + self._currents

    def _outer_slope(self, s: Array) -> Array:
        """w for which a limit's differential is Re(w ds): the angle is Im log s."""
        return np.divide(-1j, s, out=np.conj(s), where=self.model.branch_limits.is_angle)

    def objective(self, x: Array) -> float:
        total = self._cost(x, 0).sum()
        if (penalty := self.penalty) is not None:
            r = self._disagreement(penalty, x)
            total += ((penalty.multiplier + penalty.rho * r / 2) * r).sum()
        return self.weight * float(total)

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        gradient[self.model.cost_variables] = self._cost(x, 1)
        if (penalty := self.penalty) is not None:
            price = penalty.multiplier + penalty.rho * self._disagreement(penalty, x)
            pull = price[:, None, :] @ penalty.coupling
            gradient += np.bincount(self.model.tie_variables.ravel(), pull.ravel(), len(x))
        return self.weight * gradient

    def constraints(self, x: Array) -> Array:
        pairs = self.model.pair_limits
        a = x[pairs.i]
        b = x[pairs.j]
        parts = [self.model.residuals(x), pairs.square * (a * a + b * b) + pairs.on_i * a + pairs.on_j * b]
        if len(self._forms):
            s, _ = self._branch_power(x)
            parts.append(np.where(self.model.branch_limits.is_angle, np.angle(s), np.abs(s) ** 2 / 2))
        return np.concatenate(parts)

    def jacobianstructure(self) -> Any:
        return self._jacobian.structure

    def jacobian(self, x: Array) -> Array:
        terms = self.model.terms
        pairs = self.model.pair_limits
        parts = [terms.coefficient * x[terms.j], terms.coefficient * x[terms.i]]
        parts += [2 * pairs.square * x[pairs.i] + pairs.on_i, 2 * pairs.square * x[pairs.j] + pairs.on_j]
        if len(self._forms):
            s, gradient = self._branch_power(x)
            parts.append((self._outer_slope(s)[:, None] * gradient).real)
        return self._jacobian.values(parts)

    def hessianstructure(self) -> Any:
        return self._hessian.structure

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        model = self.model
        objective_factor = self.weight * objective_factor
        pairs = 2 * model.pair_limits.square * multipliers[model.equalities : self._first_limit]
        parts = [self._curvature * multipliers[model.terms.row], objective_factor * self._cost(x, 2)]
        parts += [pairs, pairs]
        if len(self._forms):
            s, gradient = self._branch_power(x)
            slope = self._outer_slope(s)[:, None]
            slope_gradient = np.where(
                model.branch_limits.is_angle[:, None], -1j * slope**2 * gradient, np.conj(gradient)
            )
            block = (slope[:, :, None] * self._forms + _outer(slope_gradient, gradient)).real
            parts.append(block * multipliers[self._first_limit :, None, None])
        if (penalty := self.penalty) is not None:
            weighted = objective_factor * penalty.rho[:, :, None] * penalty.coupling
            parts.append(penalty.coupling.transpose(0, 2, 1) @ weighted)
        else:
            parts.append(np.zeros(36 * len(model.tie_variables)))
        return self._hessian.values(parts)
