"""Whom an operator is waiting for, and who has fallen silent. It tells the user and the record of each change."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Sequence

from ...grid.inputs import InputError, listing
from .neighbours import SILENT_AFTER_S, Neighbours, Refusal
from .record import Line, Met, Silence

SAY_AFTER_S = 0.5  # and at most so often


class Presence:
    def __init__(self, neighbours: Neighbours, labels: Sequence[str], note: Callable[[str], None]) -> None:
        self._neighbours = neighbours
        self._labels = labels
        self._note = note
        self._said = ""
        self._said_at = self._looked_at = time.perf_counter()
        self._met: dict[int, str] = {}
        self._refused: dict[int, str] = {}
        self.silent: set[int] = set()

    def regions(self, numbers: Iterable[int]) -> str:
        return f"region {listing(self._labels[number] for number in sorted(numbers))}"

    def missing_in_words(self, neighbours: Collection[int], others: Collection[int] = ()) -> str:
        """The `others` are connected, or no neighbours, and have yet to say that they are ready."""
        reasons = self._neighbours.reasons
        each = [f"region {self._labels[k]} ({reasons[k] or 'it has not called'})" for k in sorted(neighbours)]
        text = ", ".join(each) or f"{self.regions(others)}, to be joined by all of its own neighbours"
        dropped = self._neighbours.last_dropped
        return f"{text}. The last caller that was dropped came from {dropped}" if dropped and neighbours else text

    def refusal_in_words(self, refusal: Refusal) -> str:
        return f"region {self._labels[refusal.neighbour]} is refused, since {refusal.cause}"

    def say_waiting(self, for_whom: str) -> None:
        if for_whom != self._said and time.perf_counter() > self._said_at + SAY_AFTER_S:
            self._said, self._said_at = for_whom, time.perf_counter()
            self._note(f"waiting for {for_whom}")

    def take_refusals(self, are_fatal: bool) -> None:
        """Before the start both ends give up. Later, the one that is at work goes on without the other."""
        while self._neighbours.refusals:
            refusal = self._neighbours.refusals.pop(0)
            text = self.refusal_in_words(refusal)
            if are_fatal and not refusal.was_checking:
                raise InputError(text)
            if self._refused.get(refusal.neighbour) != text:
                self._note(f"warning: {text}")
            self._refused[refusal.neighbour] = text

    def changes(self, now_s: float, held_mw: Callable[[int], float]) -> list[Line]:
        """While the region is at work. `held_mw` is what its schedule has it send to a neighbour."""
        links = self._neighbours.links
        lines: list[Line] = []
        # If this process was itself stopped, it has yet to read what came, and its neighbours only seem silent.
        was_stopped = time.perf_counter() > self._looked_at + SILENT_AFTER_S
        self._looked_at = time.perf_counter()
        for number, link in links.items():
            if link.process is not None and self._met.get(number) != link.process:
                self._met[number] = link.process
                lines.append(Met(neighbour=number, process=link.process, time_s=now_s))
        if was_stopped:
            return lines
        silent = {number for number in self._neighbours.silent() if number not in links[number].position.done}
        for number in sorted(silent - self.silent):
            why = self._neighbours.reasons[number] or "nothing comes from it"
            held = held_mw(number)
            holding = "" if math.isnan(held) else f"; holding the schedule with it, at an export of {held:,.1f} MW"
            self._note(f"warning: region {self._labels[number]} is silent ({why}){holding}")
            unheard_s = self._looked_at - links[number].heard_at if links[number].is_open else 0.0
            lines.append(Silence(neighbour=number, time_s=max(now_s - unheard_s, 0.0), has_ended=False))
        for number in sorted(self.silent - silent):
            self._note(f"region {self._labels[number]} is back")
            lines.append(Silence(neighbour=number, time_s=now_s, has_ended=True))
        self.silent = silent
        return lines
