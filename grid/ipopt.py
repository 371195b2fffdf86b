"""Ipopt, through cyipopt's public interface, on a `Formulation`."""

from dataclasses import dataclass

import numpy as np

from .case import Array
from .derivatives import Derivatives

WARM_START_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_STATUS = {0: "converged", 1: "converged", 2: "infeasible", -1: "iteration_limit"}


@dataclass(frozen=True)
class IpoptResult:
    status: str
    message: str
    x: Array
    multipliers: Array
    lower_multipliers: Array
    upper_multipliers: Array


class Ipopt:
    """Options stay set from one solve to the next."""

    def __init__(self, derivatives: Derivatives) -> None:
        import cyipopt

        model = derivatives.model
        self._problem = cyipopt.Problem(
            n=model.size,
            m=len(derivatives.lower),
            problem_obj=derivatives,
            lb=model.lower,
            ub=model.upper,
            cl=derivatives.lower,
            cu=derivatives.upper,
        )
        # Rows of very short lines would otherwise dominate the measure of infeasibility.
        largest = np.full(len(derivatives.lower), 100.0)
        np.maximum.at(largest, model.terms.row, np.abs(model.terms.coefficient))
        self._row_scale = 100.0 / largest
        # AMD ordering has no random state, so a solve does not depend on what ran before it.
        self._set(sb="yes", print_level=0, option_file_name="", mumps_pivot_order=0)
        self._set(nlp_scaling_method="user-scaling")

    def _set(self, **options: str | int | float) -> None:
        for name, value in options.items():
            self._problem.add_option(name, float(value) if isinstance(value, float) else value)

    def solve(
        self, start: Array | IpoptResult, objective_scale: float = 1.0, **options: str | int | float
    ) -> IpoptResult:
        """Solve from a point, or warm from an earlier result with its multipliers."""
        self._problem.set_problem_scaling(objective_scale, None, self._row_scale)
        self._set(warm_start_init_point="yes" if isinstance(start, IpoptResult) else "no", **options)
        with np.errstate(all="ignore"):
            if isinstance(start, IpoptResult):
                x, info = self._problem.solve(
                    start.x, start.multipliers, start.lower_multipliers, start.upper_multipliers
                )
            else:
                x, info = self._problem.solve(start)
        status = _STATUS.get(info["status"], "solver_failed")
        message = info["status_msg"].decode()
        return IpoptResult(
            status=status,
            message=message,
            x=x,
            multipliers=info["mult_g"],
            lower_multipliers=info["mult_x_L"],
            upper_multipliers=info["mult_x_U"],
        )
