"""Ipopt, through cyipopt's public interface, on a `Formulation`. It is loaded when a solve first needs it."""

import contextlib
import functools
import logging
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .case import Array
from .derivatives import Derivatives
from .formulation import SolverResult
from .inputs import InputError

HOW_TO_GET_IT = (
    "Its wheel is for Python 3.11 to 3.13. In a conda environment, get conda-forge's with: "
    "pip uninstall cyipopt-wheels, and then conda install -c conda-forge cyipopt. "
    "On Windows, first try an environment in a folder with a short path"
)
WARM_START_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_STATUS = {0: "converged", 1: "converged", 2: "infeasible", -1: "iteration_limit"}


class NoIpoptError(InputError):
    pass


@functools.cache
def _loaded() -> tuple[Any, ThreadpoolController]:
    """cyipopt, and what limits the threads of the libraries that it has brought."""
    try:
        import cyipopt
    except (ImportError, OSError) as error:
        raise NoIpoptError(f"this solve needs Ipopt, which cannot be loaded ({error}). {HOW_TO_GET_IT}") from None
    # It logs every callback at INFO, which PyPSA and many scripts turn on for all loggers.
    if (logger := logging.getLogger("cyipopt")).level == logging.NOTSET:
        logger.setLevel(logging.WARNING)
    return cyipopt, ThreadpoolController()


def why_no_ipopt() -> str | None:
    try:
        _loaded()
    except NoIpoptError as error:
        return str(error)
    return None


class _Callbacks:
    """The derivatives, and a place between two iterations where Python's signal handlers may run.

    cyipopt loses an exception that is raised in some of its callbacks, and goes on with wrong derivatives.
    """

    def __init__(self, derivatives: Derivatives) -> None:
        self._derivatives = derivatives
        self._due: list[Callable[[], object]] = []
        self._raised: BaseException | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._derivatives, name)

    def intermediate(self, *_: object) -> bool:
        """Gives whether Ipopt may go on."""
        try:
            while self._due:
                self._due.pop(0)()
        except BaseException as error:  # such as KeyboardInterrupt
            self._raised = error
        return self._raised is None

    @contextlib.contextmanager
    def deferring_signals(self) -> Iterator[None]:
        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
        for number, handler in handlers.items():
            signal.signal(number, functools.partial(self._defer, handler))
        try:
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        self.intermediate()
        raised, self._raised = self._raised, None
        if raised is not None:
            raise raised

    def _defer(self, handler: Callable[..., object], *arguments: object) -> None:
        self._due.append(functools.partial(handler, *arguments))


class Ipopt:
    """Options stay set from one solve to the next."""

    def __init__(self, derivatives: Derivatives) -> None:
        cyipopt, self._threads = _loaded()
        model = derivatives.model
        self._callbacks = _Callbacks(derivatives)
        self._problem = cyipopt.Problem(
            n=model.size,
            m=len(derivatives.lower),
            problem_obj=self._callbacks,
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
        self, start: Array | SolverResult, objective_scale: float = 1.0, **options: str | int | float
    ) -> SolverResult:
        """Solve from a point, or warm from an earlier result with its multipliers."""
        self._problem.set_problem_scaling(objective_scale, None, self._row_scale)
        self._set(warm_start_init_point="yes" if isinstance(start, SolverResult) else "no", **options)
        with np.errstate(all="ignore"), self._threads.limit(limits=1), self._callbacks.deferring_signals():
            if isinstance(start, SolverResult):
                x, info = self._problem.solve(
                    start.x, start.multipliers, start.lower_multipliers, start.upper_multipliers
                )
            else:
                x, info = self._problem.solve(start)
        status = _STATUS.get(info["status"], "solver_failed")
        message = info["status_msg"].decode()
        return SolverResult(
            solver="ipopt",
            status=status,
            message=message,
            x=x,
            multipliers=info["mult_g"],
            lower_multipliers=info["mult_x_L"],
            upper_multipliers=info["mult_x_U"],
        )
