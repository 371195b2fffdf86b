"""The region's outermost layer. It gives each event to an `Agent`, or to the `Rounds` of a `Method`.

Whatever those raise stops the region in good order. From then on it only forwards the stop message.
"""

import math
import os
import traceback
from dataclasses import replace

from ...grid.model import Point
from ...partitioning.parts import Part, carried, rows_before, size_of_change, tie_numbers
from ..agent import Agent
from ..filters.interface import Filter
from ..local import LocalProblem, SolveError
from ..methods.interface import Method
from ..site import RoundLimitError, Site
from ..telemetry import Check
from . import wire
from .agent_calls import AgentCalls
from .events import AgentMessage, Ending, Event, MessagesReady, RegionSetup, Send, Start, Step
from .filtering import MessageLostError
from .rounds import BadMessageError, Rounds
from .state import MakeProblem, RegionState, Solution
from .waiting import NO_EXCHANGE, STOP_MESSAGE

STOP_MESSAGE_REPEATS = 20
STOP_MESSAGE_INTERVAL_S = 0.2  # where the waiting policy has no timeout
MOST_STEPS_WITHOUT_A_SOLVE = 20_000


def _source_line(error: Exception) -> str:
    """The innermost line of the user's own code, or else of the method or filter that was called."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    lines = traceback.extract_tb(error.__traceback__)
    in_method = [k for k, frame in enumerate(frames) if isinstance(frame.f_locals.get("self"), Method | Agent | Filter)]
    if not in_method:
        return ""
    folder = os.path.dirname(lines[in_method[0]].filename)
    last = [line for line in lines[in_method[0] :] if os.path.dirname(line.filename) == folder][-1]
    return f" ({last.filename}, line {last.lineno})"


class Region:
    def __init__(self, setup: RegionSetup, make_problem: MakeProblem = LocalProblem) -> None:
        self._make_problem = make_problem
        self._state = RegionState(setup, make_problem)
        self.method: Method | Agent | None = None  # the scenario's, as it was made for the latest interval
        self._agent: AgentCalls | None = None
        self._rounds: Rounds | None = None  # beside an agent, once that has handed over to a method
        self._ending: Ending | None = None
        self._not_known_stopped = set(setup.neighbours)
        self._stop_repeats = 0
        self._steps_without_a_solve = 0

    @property
    def setup(self) -> RegionSetup:
        return self._state.setup

    @property
    def problem(self) -> LocalProblem:
        return self._state.problem

    @property
    def solution(self) -> Solution:
        return self._state.solution

    @property
    def residue(self) -> float:
        return float(self._state.residue)

    @property
    def last_check(self) -> Check | None:
        return self._state.last_check

    def point(self, before_step: bool = False) -> Point:
        """The snapshot that all agreed on, or else the latest solution."""
        return self._state.point(before_step)

    def go_on_from(self, earlier: "Region") -> None:
        """Before the start: take the place of a region that has solved the interval before."""
        self.method = earlier.method
        self._state = RegionState(self.setup, self._make_problem, earlier._state)

    def handle(self, event: Event, pauses: bool = False) -> Step:
        """If it `pauses`, a step that would begin a round ends before its solve, and `resume` does the rest."""
        self._state.begin_step()
        if self._ending is not None and not isinstance(event, Start):
            return self._forward_stop(event, self._ending)
        return self._step(event, pauses)

    @property
    def is_paused(self) -> bool:
        return self._rounds is not None and self._rounds.is_between_rounds and self._state.ending is None

    def resume(self) -> Step:
        """Gives the whole step."""
        return self._step(None, pauses=False)

    def _step(self, event: Event | None, pauses: bool) -> Step:
        try:
            if event is not None:
                self._pass_on(event)
            if self._rounds is not None and self.is_paused and not pauses:
                self._rounds.solve_and_send()
        except RoundLimitError:
            self._state.stop("round_limit", f"it reached round {self._state.round}")
        except MessageLostError as error:
            self._state.stop("stalled", str(error))
        except BadMessageError as error:
            self._state.stop("bad_message", str(error))
        except SolveError as error:
            self._state.stop("solver_failed", f"its local solve failed in round {self._state.round + 1}. {error}")
        except Exception as error:  # a user's method can raise anything, and the run must still end well
            cause = f"{type(error).__name__} in round {self._state.round + 1}{_source_line(error)}: {error}"
            if isinstance(event, AgentMessage) and event.sender in self.setup.neighbours:
                cause += f". It had just got a message from region {self.setup.label_of(event.sender)}"
            self._state.stop("method_failed", cause)
        return self._running_step() if self._state.ending is None else self._stop(self._state.ending)

    def _pass_on(self, event: Event) -> None:
        if isinstance(event, Start):
            self._start(event)
        elif isinstance(event, MessagesReady) and any(map(wire.is_stop_message, event.messages.values())):
            self._take_stop_messages(event.messages)
        elif self._rounds is None:
            self._pass_to_agent(event)
        elif isinstance(event, MessagesReady):
            self._state.time_s = event.time_s
            if event.change is not None:
                size = size_of_change(self.setup.part.grid, event.change.grid)
                self._state.take(event.change)
                self._rounds.method.on_change(size)
            self._rounds.receive(event.messages, event.earlier or {})
        else:
            self._rounds.send_again()

    # Starting

    def _start(self, event: Start) -> None:
        interval = self.setup.intervals_before + event.interval
        earlier_method = self.method
        if earlier_method is None and interval:
            earlier_method = self._new_method()  # it was down until now, but must behave as its neighbours expect
        earlier_grid = self.setup.part.grid

        self.method = None
        self._agent = None
        self._rounds = None
        self._ending = None
        self._not_known_stopped = set(self.setup.neighbours)
        self._steps_without_a_solve = 0
        if event.part is not None:
            self._change_part(event.part)
        method = self._new_method()
        self._state.round = event.exchange
        self._state.max_rounds = event.max_rounds
        self._state.interval = interval
        self._state.time_s = event.time_s
        if earlier_method is not None:
            rows = rows_before(earlier_grid, self.setup.part.grid, tie_numbers)
            method.go_on(earlier_method, rows)  # type: ignore[arg-type]
        self.method = method
        if isinstance(method, Agent):
            self._agent = AgentCalls(self._state, method)
            self._agent.handle(event)
        else:
            self._rounds = Rounds(self._state, method, event.exchange)

    def _new_method(self) -> Method | Agent:
        kind = self.setup.settings.method
        surroundings = Site(self._state) if issubclass(kind, Agent) else self._state.boundary
        method: Method | Agent = kind(surroundings, self.setup.settings.method_settings)
        return method

    def _change_part(self, part: Part) -> None:
        """Take a new interval's loads and outages, and go on from the last solution."""
        old = self._state
        start = carried(old.point(before_step=False), old.setup.part.grid, part.grid)
        self._state = RegionState(replace(old.setup, part=Part(part.grid, start)), self._make_problem, old)

    # Running

    def _pass_to_agent(self, event: Event) -> None:
        assert self._agent is not None
        state = self._state
        round_before = state.round
        self._agent.handle(event)
        if state.successor is not None:
            self._rounds = Rounds(state, state.successor, NO_EXCHANGE)
            self._rounds.solve_and_send()
        self._steps_without_a_solve = 0 if state.round > round_before else self._steps_without_a_solve + 1
        if self._steps_without_a_solve > MOST_STEPS_WITHOUT_A_SOLVE:
            state.stop("stalled", f"it was woken {MOST_STEPS_WITHOUT_A_SOLVE:,} times in a row without a solve")

    def _running_step(self) -> Step:
        state = self._state
        rounds = self._rounds
        return Step(
            sends=state.sends,
            exchange=rounds.exchange if rounds else NO_EXCHANGE,
            timer_s=state.setup.settings.policy.timeout_s if rounds else state.timer_s,
            will_solve=rounds.will_solve if rounds else False,
            telemetry=state.telemetry(),
            ending=None,
            effort=state.effort,
            awaited=rounds.awaited if rounds else None,
        )

    # Stopping

    def _take_stop_messages(self, messages: dict[int, bytes]) -> None:
        self._not_known_stopped -= set(messages)
        status, agreed_snapshot = wire.read_stop_message(next(filter(wire.is_stop_message, messages.values())))
        if self._rounds is not None:
            self._rounds.end_with(agreed_snapshot)
        self._state.stop(status, cause="")

    def _stop(self, ending: Ending) -> Step:
        self._ending = ending
        self._stop_repeats = 0
        if self._state.tells_neighbours:
            return self._stopped_step(ending, tell=set(self.setup.neighbours))
        self._not_known_stopped.clear()
        return self._stopped_step(ending, tell=set())

    def _forward_stop(self, event: Event, ending: Ending) -> Step:
        """A stop message can be lost. It goes again on the timer, and to each neighbour that is heard still running."""
        if not isinstance(event, MessagesReady):
            self._stop_repeats += 1
            return self._stopped_step(ending, tell=self._not_known_stopped)
        stopped = {sender for sender, message in event.messages.items() if wire.is_stop_message(message)}
        self._not_known_stopped -= stopped
        return self._stopped_step(ending, tell=self._not_known_stopped & set(event.messages))

    def _stopped_step(self, ending: Ending, tell: set[int]) -> Step:
        state = self._state
        rounds = self._rounds
        message = wire.stop_message(ending.status, rounds.agreed_snapshot if rounds else 0)
        sends = [send for send in state.sends if send.exchange == NO_EXCHANGE]  # an agent's last messages
        sends += [Send(neighbour, STOP_MESSAGE, message) for neighbour in sorted(tell)]
        repeats = self._not_known_stopped and self._stop_repeats < STOP_MESSAGE_REPEATS
        timeout_s = state.setup.settings.policy.timeout_s
        interval_s = timeout_s if timeout_s < math.inf else STOP_MESSAGE_INTERVAL_S
        return Step(
            sends=sends,
            exchange=rounds.exchange if rounds else NO_EXCHANGE,
            timer_s=interval_s if repeats else None,
            will_solve=False,
            telemetry=state.telemetry(),
            ending=ending,
            effort=state.effort,
        )
