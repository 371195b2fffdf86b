"""One budget of steps and memory for a whole file, so that no file can take long or fill the machine."""

from contextvars import ContextVar

MAX_ELEMENTS = 30_000_000  # in one matrix
MAX_HELD = 60_000_000  # in all variables and in the statement at hand
MAX_COMPUTED = 500_000_000
MAX_STEPS = 2_000_000


class OverBudget(Exception):
    """Unlike what is merely unsupported, this ends the reading even if the case has no use for the result."""


class Budget:
    def __init__(self) -> None:
        self._steps = 0.0
        self._computed = 0.0
        self._in_statement = 0.0
        self._held = 0.0
        self._sizes: dict[tuple[str, ...], int] = {}

    def step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise OverBudget(f"the file takes more than {MAX_STEPS:,} steps to evaluate")

    def begin_statement(self) -> None:
        self._in_statement = 0
        self.step()

    def make(self, elements: float) -> None:
        if not elements <= MAX_ELEMENTS:
            raise OverBudget(f"this makes a matrix of more than {MAX_ELEMENTS:,} numbers")
        self._in_statement += elements
        self._computed += elements
        if self._held + self._in_statement > MAX_HELD:
            raise OverBudget(f"the file holds more than {MAX_HELD:,} numbers at once")
        if self._computed > MAX_COMPUTED:
            raise OverBudget(f"the file computes more than {MAX_COMPUTED:,} numbers")
        self.step()

    def hold(self, variable: tuple[str, ...], elements: int) -> None:
        self._held += elements - self._sizes.get(variable, 0)
        self._sizes[variable] = elements


current: ContextVar[Budget] = ContextVar("budget")


def allow(elements: float) -> None:
    """Call it before making a matrix of this size."""
    current.get().make(elements)
