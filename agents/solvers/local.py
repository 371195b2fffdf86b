"""A region's local optimal power flow, solved again each round with a new penalty on its ties."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...grid.case import Array
from ...grid.derivatives import Derivatives
from ...grid.formulation import Formulation, Penalty
from ...grid.ipopt import Ipopt, IpoptResult
from ...partitioning.parts import Part
from .native import compiled_solve
from .newton import Newton

_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


class SolveError(Exception):
    pass


@dataclass(frozen=True)
class Recipe:
    part: Part
    price_scale: float
    solver: str
    pin_reference: bool
    limit_copies: bool


class LocalProblem:
    """`x` is the latest solution. Each solve replaces it and never changes it, so it can be kept."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.model = Formulation(recipe.part.grid, recipe.price_scale, recipe.pin_reference, recipe.limit_copies)
        self.x, self.multipliers = self.model.vector(recipe.part.start), np.zeros(self.model.equalities)
        self.newton_steps = 0  # of the latest solve; zero if Ipopt did it
        self._derivatives = Derivatives(self.model)
        self._ipopt: Ipopt | None = None
        self._warm: IpoptResult | None = None
        self._newton: Newton | None = None
        self._tie_scale = self.model.tie_scale[:, None, :] if recipe.part.grid.ties.is_dc.any() else None
        if recipe.solver == "newton":
            compiled_solve()

    @property
    def has_fallen_back(self) -> bool:
        """Whether `newton` left the latest solve to Ipopt."""
        return self._newton is not None and not self.newton_steps

    def tie_quantities(self) -> Array:
        return np.asarray(self.model.tie_scale * self.x[self.model.tie_variables])

    def tie_report(self) -> Array:
        """The six quantities, and the price at the region's own end."""
        grid, ties = self.model.grid, self.model.grid.ties
        near, ac = np.zeros(len(ties), dtype=int), ~ties.is_dc
        lines, links = grid.branches.take(ties.element[ac]), grid.dc_lines.take(ties.element[~ac])
        near[ac] = np.minimum(lines.from_bus, lines.to_bus)  # own buses come before copies
        near[~ac] = grid.generators.bus[np.maximum(links.from_generator, links.to_generator)]
        return np.column_stack([self.tie_quantities(), self.multipliers[near] * self.recipe.price_scale])

    def rescale(self, price_factor: float) -> None:
        """Solvers' tolerances suit prices near one, so costs are divided by this too. `multipliers` do not change."""
        self._derivatives.weight = 1 / price_factor
        if self._newton:
            self._newton.weigh(self._derivatives.weight)

    def solve(self, penalty: Penalty, barrier: float) -> Array:
        """Minimise cost plus penalty, and return the coupled quantities. `barrier` is for the scaled cost."""
        if self._tie_scale is not None:
            penalty = penalty._replace(coupling=penalty.coupling * self._tie_scale)
        newton, weight = self._newton, self._derivatives.weight
        self.newton_steps = newton.solve(penalty, barrier) if newton else 0
        if newton and self.newton_steps:
            self.x = newton.system.w[newton.variable_slots]
            self.multipliers = newton.system.w[newton.multiplier_slots] / weight
            return newton.system.coupled.copy()
        result = self._solve_with_ipopt(penalty, barrier)
        self.x, self.multipliers = result.x, result.multipliers[: self.model.equalities] / weight
        if self.recipe.solver == "newton":
            self._newton = newton or Newton(self.model, penalty.target.shape[1])
            self._newton.weigh(weight)
            self._newton.adopt(result, self._derivatives, barrier)
        else:
            self._warm = result
        return np.asarray((penalty.coupling @ self.x[self.model.tie_variables, None])[:, :, 0])

    def _solve_with_ipopt(self, penalty: Penalty, barrier: float) -> IpoptResult:
        if not all(np.isfinite(array).all() for array in penalty):
            raise SolveError("the method's penalty is not finite")
        ipopt = self._ipopt = self._ipopt or Ipopt(self._derivatives)
        price = self.recipe.price_scale
        self._derivatives.penalty = penalty._replace(multiplier=penalty.multiplier / price, rho=penalty.rho / price)
        price /= self._derivatives.weight
        # Rounding in the gradient grows with rho, and would keep Ipopt from its tolerance.
        scale = min(1.0, 1e5 * price / np.max(penalty.rho, initial=price))
        target = max(barrier * scale, 1e-11)
        goal: dict[str, Any] = {"mu_target": target, "compl_inf_tol": 0.05 * target / scale, "tol": 1e-6}
        goal |= {"constr_viol_tol": 2e-7, "acceptable_constr_viol_tol": 1e-6, "acceptable_tol": 1e-4}
        goal |= {"bound_relax_factor": 0.0}
        attempts: list[tuple[Array | IpoptResult, dict[str, Any]]] = [
            (self.x, {"mu_init": max(target, 1e-3 * scale), "max_iter": 300}),
            (self.model.vector(self.recipe.part.start), {"mu_init": 1.0, "max_iter": 1000}),
        ]
        if self._warm is not None:
            pushes = {f"warm_start_{name}": 1e-12 for name in _PUSHES}
            attempts.insert(0, (self._warm, {"mu_init": target, "max_iter": 60, **pushes}))
        for start, options in attempts:
            result = ipopt.solve(start, scale, **goal, **options)
            if result.status == "converged":
                return result
        raise SolveError(f"Ipopt: {result.message}")

    def __getstate__(self) -> tuple[Any, ...]:
        """What changes from round to round. The rest is built again from the recipe."""
        system = self._newton.system if self._newton else None
        iterate = system and (system.target.shape[1], system.w, system.slack, system.dual)
        return self.recipe, iterate, self.x, self.multipliers, self.newton_steps, self._warm, self._derivatives.weight

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        LocalProblem.__init__(self, state[0])
        _, iterate, self.x, self.multipliers, self.newton_steps, self._warm, self._derivatives.weight = state
        if iterate:
            self._newton = Newton(self.model, iterate[0])
            self._newton.weigh(self._derivatives.weight)
            system = self._newton.system
            system.w[:], system.slack[:], system.dual[:] = iterate[1:]
