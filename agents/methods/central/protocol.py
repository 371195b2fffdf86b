"""Every part goes up the spanning tree, the root solves the whole grid, and every region's answer comes down.

Regions pass each message on as it comes, so a slow link is never idle while a subtree is still being gathered.

With `root` or `wait` there is a control centre instead, in centre.py. Each region then only reports to it and applies
its answer, and the network routes both. A continuous run always has a centre, in tracking.py.
"""

import struct
from dataclasses import dataclass
from typing import Any, Self

from ....grid.case import Array
from ...agent import Agent
from ...site import Site
from .encoding import layouts_for, report
from .tracking import TrackingRegion

_REGION = struct.Struct("<I")  # whose part or answer follows


class Central(Agent):
    """The method to beat: one region is sent the whole grid, and solves it.

    It has no update. Each region's part goes up the spanning tree, and the root solves

        minimise the sum of the regions' costs, subject to all of their balances and limits

    with `method.solver`. Each region's voltages, prices and outputs then come back down. It is the one method in which
    a region learns more than its part.

    With `root` or `wait` in its settings, a control centre takes the place of the tree and its root.

    Source: the AC OPF as MATPOWER poses it. Zimmerman, Murillo-Sanchez and Thomas, "MATPOWER: Steady-State Operations,
    Planning, and Analysis Tools for Power Systems Research and Education", IEEE Transactions on Power Systems 26(1),
    2011.

    Args:
        site: What the agent knows and can do.
        settings: An instance of `Central.Settings`.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, method=tieline.methods.Central, runtime="inline")
        >>> tieline.run(scenario).converged
        True
    """

    @dataclass(frozen=True)
    class Settings:
        root: str | int | None = None  # the region or the router at which a control centre is
        wait: str | None = None  # how long that waits for the regions' reports, such as "2s"
        period: str | None = None  # in a continuous run: the time between its solves, such as "15min"
        notice: str | None = None  # with a period: how long after a solve its order holds

    # Its local problem is never solved.
    pins_reference = False
    limits_copies = False

    def __init__(self, site: Site, settings: Any) -> None:
        super().__init__(site, settings)
        self._expected = 1 + site.descendants
        self._way_to: dict[int, int] = {}  # a region of the subtree, and the child that leads to it
        self._parts: dict[int, bytes] = {}
        self._answered: set[int] = set()
        self._part = site.part()
        self._known_to_centre: tuple[int, bytes] | None = None  # the last interval that it answered, and its part
        self.tie_schedule = site.boundary.middle(site.boundary.start)  # which only a centre's orders move
        self._tracking = TrackingRegion(site) if site.boundary.continuous else None

    def go_on(self, earlier: Self, rows: Array) -> None:
        self._known_to_centre = earlier._known_to_centre

    def start(self) -> None:
        site = self.site
        if self._tracking is not None:
            self._tracking.report()
        elif site.centre is not None:
            site.send(site.centre, report(self._part, self._known_to_centre, layouts_for(site.boundary.model == "dc")))
        else:
            self._gather(site.region, site.region, self._part)

    def on_change(self) -> None:
        assert self._tracking is not None
        self._tracking.report()

    def _take_centres_answer(self, answer: bytes) -> None:
        if self._tracking is not None:
            if (ordered := self._tracking.follow(answer)) is not None:
                self.tie_schedule = ordered
            return
        self._known_to_centre = self.site.interval, self._part
        if answer:
            self.site.apply(answer)
        self.site.stop(None if answer else "the control centre found no solution")

    def on_message(self, sender: int, message: bytes) -> None:
        if sender == self.site.centre:
            self._take_centres_answer(message)
            return
        (region,) = _REGION.unpack_from(message)
        body = message[_REGION.size :]
        if sender == self.site.parent:
            self._hand_down(region, body)
        elif region not in self._way_to:  # a datagram may come twice
            self._gather(sender, region, body)

    def _gather(self, sender: int, region: int, part: bytes) -> None:
        self._way_to[region] = sender
        if self.site.parent is not None:
            self.site.send(self.site.parent, _REGION.pack(region) + part)
            return
        self._parts[region] = part
        if len(self._parts) == self._expected:
            regions = sorted(self._parts)
            answers = self.site.solve_parts([self._parts.pop(region) for region in regions])
            for owner, answer in zip(regions, answers, strict=True):
                self._hand_down(owner, answer)

    def _hand_down(self, region: int, answer: bytes) -> None:
        if region in self._answered:
            return
        self._answered.add(region)
        if region == self.site.region:
            self.site.apply(answer)
        else:
            self.site.send(self._way_to[region], _REGION.pack(region) + answer)
        if len(self._answered) == self._expected:
            self.site.stop()


def has_centre(settings: object) -> bool:
    return isinstance(settings, Central.Settings) and (settings.root is not None or settings.wait is not None)
