"""A region's local optimal power flow, solved again each round with a new penalty on its ties."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..grid.case import Array
from ..grid.derivatives import Derivatives
from ..grid.formulation import Penalty, SolverResult
from ..grid.ipopt import WARM_START_PUSHES, Ipopt, NoIpoptError
from ..grid.models import formulate
from ..grid.newton.native import linked
from ..grid.newton.solver import Newton
from ..partitioning.parts import Part, has_same_layout, tie_numbers


class SolveError(Exception):
    """A region's solve has failed. An `Agent` may catch it, and go on.

    Example:
        >>> issubclass(tieline.SolveError, Exception)
        True
    """


@dataclass(frozen=True)
class ProblemSpec:
    part: Part
    price_scale: float
    solver: str
    pin_reference: bool
    limit_copies: bool


class Iterate(NamedTuple):
    """What changes from solve to solve. The rest is built again from the `ProblemSpec`."""

    x: Array
    multipliers: Array
    newton_steps: int
    weight: float
    ipopt: SolverResult | None
    newton: tuple[int, Array, Array, Array] | None  # its width, unknowns, slacks and their multipliers


class LocalProblem:
    """`x` is the latest solution. Each solve replaces it and never changes it, so it can be kept."""

    def __init__(self, spec: ProblemSpec) -> None:
        self.spec = spec
        self.model = formulate(spec.part.grid, spec.price_scale, spec.pin_reference, spec.limit_copies)
        self.x = self.model.vector(spec.part.start)
        self.multipliers = np.zeros(self.model.equalities)
        self.newton_steps = 0  # of the latest solve; zero if Ipopt did it
        self._weight = 1.0  # on the whole objective
        self._ipopt: Ipopt | None = None
        self._warm: SolverResult | None = None
        self._newton: Newton | None = None
        self._is_afresh = False
        self._posed: tuple[Penalty, float] | None = None  # of the latest solve
        self._tie_scale = self.model.tie_scale[:, None, :] if not spec.part.grid.ties.is_line.all() else None
        if spec.solver == "newton":
            linked()

    @functools.cached_property
    def _derivatives(self) -> Derivatives:
        """Only Ipopt needs them."""
        return Derivatives(self.model)

    @property
    def is_warm(self) -> bool:
        return self._newton is not None or self._warm is not None

    @property
    def has_fallen_back(self) -> bool:
        """Whether `newton` left the latest solve to Ipopt."""
        return self.spec.solver == "newton" and self._newton is not None and not self.newton_steps

    def tie_quantities(self) -> Array:
        return np.asarray(self.model.tie_scale * self.x[self.model.tie_variables])

    @functools.cached_property
    def _ties(self) -> tuple[Array, Array]:
        """Their numbers, and the buses at their near ends."""
        return tie_numbers(self.model.grid), self.model.grid.near_ends()

    def tie_report(self, x: Array, multipliers: Array) -> Array:
        """Each tie's number, its six quantities, and the price at the region's own end, if it has a bus."""
        numbers, near = self._ties
        price = np.where(near >= 0, multipliers[near] * self.spec.price_scale, np.nan)
        return np.column_stack([numbers, self.model.tie_scale * x[self.model.tie_variables], price])

    def take_loads(self, part: Part) -> None:
        """Those of a part that is otherwise the same."""
        self.spec = replace(self.spec, part=part)
        self.model.take_loads(part.grid)

    def start_afresh(self) -> None:
        """The next solve is a cold one, from the part's start."""
        self.x = self.model.vector(self.spec.part.start)
        self._warm = None
        self._is_afresh = True

    def rescale(self, price_factor: float) -> None:
        """Solvers' tolerances suit prices near one, so costs are divided by this too. `multipliers` do not change."""
        self._weight = 1 / price_factor
        if self._newton:
            self._newton.weigh(self._weight)

    def solve(self, penalty: Penalty, barrier: float) -> Array:
        """Minimise cost plus penalty, and return the coupled quantities. `barrier` is for the scaled cost."""
        if self._tie_scale is not None:
            penalty = penalty._replace(coupling=penalty.coupling * self._tie_scale)
        newton = self._newton
        weight = self._weight
        cold_from = self.x if self._is_afresh else None
        self._is_afresh = False
        self._posed = penalty, barrier
        if self.spec.solver != "newton":
            newton = None
        elif newton is None:
            newton = self._new_newton(penalty.target.shape[1])
            cold_from = self.x
        self.newton_steps = newton.solve(penalty, barrier, cold_from) if newton else 0
        if newton and self.newton_steps:
            self.x = newton.system.w[newton.variable_slots]
            self.multipliers = newton.system.w[newton.multiplier_slots] / weight
            return newton.system.coupled.copy()
        result = self._solve_with_ipopt(penalty, barrier)
        self.x = result.x
        self.multipliers = result.multipliers[: self.model.equalities] / weight
        if newton:
            newton.adopt(result, self._derivatives, barrier)
        else:
            self._warm = result
        return np.asarray((penalty.coupling @ self.x[self.model.tie_variables, None])[:, :, 0])

    def _new_newton(self, width: int) -> Newton:
        self._newton = Newton(self.model, width)
        self._newton.weigh(self._weight)
        return self._newton

    def sensitivities(self) -> tuple[Array, Array, float]:
        """Of the latest solve's coupled quantities to its multipliers and to its barrier, and the flops they took."""
        assert self._posed is not None
        penalty, barrier = self._posed
        newton = self._newton or self._new_newton(penalty.target.shape[1])
        if self._warm is not None:
            newton.adopt(self._warm, self._derivatives, barrier)
        newton.pose(penalty, barrier)
        rows = newton.sensitivities()
        return rows[:-1].T, rows[-1], 4.0 * len(newton.system.matrix) * len(rows)

    def _solve_with_ipopt(self, penalty: Penalty, barrier: float) -> SolverResult:
        if not all(np.isfinite(array).all() for array in penalty):
            raise SolveError("the method's penalty is not finite")
        try:
            ipopt = self._ipopt or Ipopt(self._derivatives)
        except NoIpoptError as error:
            raise SolveError(str(error)) from None
        self._ipopt = ipopt
        price = self.spec.price_scale
        self._derivatives.penalty = penalty._replace(multiplier=penalty.multiplier / price, rho=penalty.rho / price)
        self._derivatives.weight = self._weight
        price /= self._weight
        # Rounding in the gradient grows with rho, and would keep Ipopt from its tolerance.
        scale = min(1.0, 1e5 * price / np.max(penalty.rho, initial=price))
        target = max(barrier * scale, 1e-11)
        goal: dict[str, Any] = {"mu_target": target, "compl_inf_tol": 0.05 * target / scale, "tol": 1e-6}
        goal |= {"constr_viol_tol": 2e-7, "acceptable_constr_viol_tol": 1e-6, "acceptable_tol": 1e-4}
        goal |= {"bound_relax_factor": 0.0}
        attempts: list[tuple[Array | SolverResult, dict[str, Any]]] = [
            (self.x, {"mu_init": max(target, 1e-3 * scale), "max_iter": 300}),
            (self.model.vector(self.spec.part.start), {"mu_init": 1.0, "max_iter": 1000}),
        ]
        if self._warm is not None:
            pushes = {f"warm_start_{name}": 1e-12 for name in WARM_START_PUSHES}
            attempts.insert(0, (self._warm, {"mu_init": target, "max_iter": 60, **pushes}))
        for start, options in attempts:
            result = ipopt.solve(start, scale, **goal, **options)
            if result.status == "converged":
                return result
        raise SolveError(f"Ipopt: {result.message}")

    def iterate(self) -> Iterate:
        system = self._newton.system if self._newton else None
        newton = (system.target.shape[1], system.w.copy(), system.slack.copy(), system.dual.copy()) if system else None
        return Iterate(
            x=self.x,
            multipliers=self.multipliers,
            newton_steps=self.newton_steps,
            weight=self._weight,
            ipopt=self._warm,
            newton=newton,
        )

    def restore(self, iterate: Iterate) -> None:
        self.x, self.multipliers, self.newton_steps, self._weight, self._warm, newton = iterate
        if newton is None:
            self._newton = None
        else:
            solver = self._newton or self._new_newton(newton[0])
            solver.weigh(iterate.weight)
            solver.system.w[:], solver.system.slack[:], solver.system.dual[:] = newton[1:]

    def go_on_from(self, earlier: "LocalProblem") -> None:
        """Stay warm if no more than the loads have changed."""
        if earlier.is_warm and has_same_layout(earlier.model.grid, self.model.grid):
            self.restore(earlier.iterate())

    def __getstate__(self) -> tuple[Any, ...]:
        return self.spec, self.iterate(), self._posed

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        LocalProblem.__init__(self, state[0])
        self.restore(state[1])
        self._posed = state[2]
