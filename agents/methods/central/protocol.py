"""Every part goes up the spanning tree, the root solves the whole grid, and every region's answer comes down.

Regions pass each message on as it comes, so a slow link is never idle while a subtree is still being gathered.
"""

import struct
from dataclasses import replace
from typing import Any

import numpy as np

from ....grid.case import Array
from ....grid.dc_model import injections
from ....grid.model import Grid, Point
from ...agent import Agent, Site, state_of
from ...region.events import Effort
from ...region.state import Solution
from ...solvers.local import SolveError
from ...telemetry import Check
from .encoding import decode, encode, joined
from .layouts import layouts_for

_REGION = struct.Struct("<I")  # whose part or answer follows


def _mismatches_mva(grid: Grid, point: Point) -> Array:
    if grid.has_dc_model:
        injected = injections(grid, point.voltage)
    else:
        injected = point.voltage * (grid.admittance_matrix() @ point.voltage).conj()
    surplus = -grid.buses.load - injected + 0j
    np.add.at(surplus, grid.generators.bus, point.generation)
    return np.asarray(abs(surplus) * grid.base_mva)


class Central(Agent):
    """The baseline: one region is sent the whole grid, and solves it.

    It has no update. Each region's part goes up the spanning tree, and the root solves

        minimise the sum of the regions' costs, subject to all of their balances and limits

    with Ipopt. Each region's voltages, prices and outputs then come back down. It is the one method in which a region
    learns more than its part.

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

    def __init__(self, site: Site, settings: Any) -> None:
        super().__init__(site, settings)
        self._state = state_of(site)
        self._layouts = layouts_for(self._state.setup.part.grid)
        self._expected = 1 + sum(self._state.setup.tree_position.children.values())
        self._way_to: dict[int, int] = {}  # a region of the subtree, and the child that leads to it
        self._parts: dict[int, bytes] = {}
        self._answered: set[int] = set()

    def start(self) -> None:
        self._gather(self.site.region, self.site.region, encode(self._state.setup.part.grid, self._layouts))

    def on_message(self, sender: int, message: bytes) -> None:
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
            for owner, answer in self._answers().items():
                self._hand_down(owner, answer.tobytes())

    def _answers(self) -> dict[int, Array]:
        """For each region: its largest mismatch, its buses' voltages and prices, and its generators' outputs."""
        from ....grid.central import solve_grid  # needs scipy, which other actors are spared

        regions = sorted(self._parts)
        parts = [decode(self._parts.pop(region), self._layouts) for region in regions]
        grid = joined(parts, self._state.setup.part.grid.base_mva, self._layouts)
        self._state.effort = Effort(cold_buses=len(grid.buses))
        point, result = solve_grid(grid)
        if result.status != "converged":
            raise SolveError(f"Ipopt, on the whole grid: {result.message}")
        mismatches_mva = _mismatches_mva(grid, point)
        voltage, price, generation = self._layouts.answer_of(point)
        buses = np.split(np.arange(len(grid.buses)), np.cumsum([len(part.buses) for part in parts]))
        outputs = np.split(generation, np.cumsum([len(part.generators) for part in parts]))
        return {
            region: np.concatenate([[mismatches_mva[own].max()], voltage[own], price[own], units])
            for region, own, units in zip(regions, buses, outputs, strict=False)
        }

    def _hand_down(self, region: int, answer: bytes) -> None:
        if region in self._answered:
            return
        self._answered.add(region)
        if region == self.site.region:
            self._apply(np.frombuffer(answer, self._layouts.answer))
        else:
            self.site.send(self._way_to[region], _REGION.pack(region) + answer)
        if len(self._answered) == self._expected:
            self.site.stop()

    def _apply(self, answer: Array) -> None:
        state = self._state
        model = self._state.problem.model
        own = self._state.setup.part.grid.own_buses
        (mismatch_mva,), *numbers = np.split(answer, [1, 1 + own, 1 + 2 * own])
        point = self._layouts.point_of(*numbers)
        with_copies = np.append(point.voltage, state.setup.part.start.voltage[own:])
        x = model.vector(replace(point, voltage=with_copies))
        state.solution = Solution(x, np.concatenate([point.price.real, point.price.imag]) / model.price_scale)
        state.round = 1
        state.snapshot = 1
        state.check = Check(
            number=1,
            round=1,
            cost=model.cost_at(x),
            mismatch_mva=float(mismatch_mva.real),
            residue=0.0,
            within_tolerance=True,
        )
