"""When a region goes on: the waiting policy, and the mailbox that holds its messages until then."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

from ..keys import PERIOD_OR_NONE, Section, count_or_none, key

Item = TypeVar("Item")
STOP_MESSAGE = -1  # stands in place of an exchange number
NO_EXCHANGE = 0  # an Agent's own message


class WaitingPolicy(Section):
    wait_for: float = key(1.0, "The share of neighbours to hear from before the next round.", gt=0, le=1)
    timeout_s: float = key("none", "Go on after this long with the newest values at hand.", PERIOD_OR_NONE)
    max_lead: float = key(
        "none",
        "How many rounds a region may be ahead of the last it heard from any neighbour. "
        "If `wait_for` is below 1, the default is 20.",
        count_or_none(least=0),
    )

    @property
    def synchronous(self) -> bool:
        return self.wait_for == 1 and self.timeout_s == math.inf


class Mailbox(Generic[Item]):
    """Sees who sent each message and in which exchange, never what it says.

    A synchronous mailbox keeps every exchange apart, since a neighbour may be one ahead. An
    asynchronous one keeps each neighbour's newest message. `sent` is the region's own latest exchange.
    Until it has sent one, an `Agent` is in charge, and its `agent_messages` wake it one by one.
    """

    def __init__(self, policy: WaitingPolicy, neighbours: Sequence[int], keeps_replaced: bool = False) -> None:
        self._keeps_replaced = keeps_replaced
        self._replaced: dict[int, list[Item]] = {}
        self._policy = policy
        self._synchronous = policy.synchronous
        self._needed = math.ceil(policy.wait_for * len(neighbours) - 1e-9) or min(len(neighbours), 1)
        self._newest = dict.fromkeys(neighbours, 0)
        self._unread: dict[int, Item] = {}
        self._by_exchange: dict[int, dict[int, Item]] = {}
        self._last_taken = 0
        self.stop_messages: dict[int, Item] = {}
        self.agent_messages: deque[tuple[int, Item]] = deque()  # each with its sender
        self.stopped = False
        self.needed_from: Sequence[int] | None = None  # for the latest synchronous exchange, if not from all

    def put(self, sender: int, exchange: int, item: Item) -> None:
        if exchange == STOP_MESSAGE:
            self.stop_messages[sender] = item
        elif exchange == NO_EXCHANGE:
            self.agent_messages.append((sender, item))
        elif self.stopped:
            self._unread[sender] = item
        elif self._synchronous:
            if exchange > self._last_taken:
                self._by_exchange.setdefault(exchange, {})[sender] = item
        elif exchange > self._newest[sender]:
            self._newest[sender] = exchange
            if self._keeps_replaced and sender in self._unread:
                self._replaced.setdefault(sender, []).append(self._unread[sender])
            self._unread[sender] = item

    def awaited(self, sent: int) -> list[int]:
        """The neighbours that have nothing to offer yet."""
        if self._synchronous:
            return [n for n in self.needed_from or self._newest if n not in self._by_exchange.get(sent, ())]
        # Where neighbours wait for this region in turn, one that is level or ahead has no more to send.
        level = sent if self._policy.wait_for == 1 or self._policy.max_lead < math.inf else math.inf
        return [n for n, newest in self._newest.items() if n not in self._unread and newest < level]

    def lagging_neighbours(self, sent: int) -> list[int]:
        lead = self._policy.max_lead
        if lead == math.inf or self._synchronous:
            return []
        return [n for n, newest in self._newest.items() if newest < sent - lead]

    def is_ready(self, sent: int) -> bool:
        if self.stop_messages:
            return True
        if self.stopped:
            return bool(self._unread)
        if sent == NO_EXCHANGE:
            return bool(self.agent_messages)
        if self._synchronous:
            return len(self._by_exchange.get(sent, ())) == len(self.needed_from or self._newest)
        return len(self._newest) - len(self.awaited(sent)) >= self._needed and not self.lagging_neighbours(sent)

    def take_replaced(self) -> dict[int, list[Item]]:
        """The unread messages that newer ones have replaced, if it keeps those. A filter may need every one."""
        taken = self._replaced
        self._replaced = {}
        return taken

    def take(self, sent: int) -> dict[int, Item]:
        if self.stop_messages:
            taken = self.stop_messages
            self.stop_messages = {}
        elif self._synchronous and not self.stopped:
            taken = self._by_exchange.pop(sent, {})
            self._last_taken = sent
        else:
            taken = self._unread
            self._unread = {}
        return taken
