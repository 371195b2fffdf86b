"""A call at a later simulated time. It costs a fraction of what a SimPy process would."""

from collections.abc import Callable
from typing import TypeVarTuple

from simpy import Environment, Timeout

Arguments = TypeVarTuple("Arguments")


def after(env: Environment, delay_s: float, action: Callable[[*Arguments], object], *arguments: *Arguments) -> None:
    def call(_: Timeout) -> None:
        action(*arguments)

    Timeout(env, delay_s).callbacks.append(call)
