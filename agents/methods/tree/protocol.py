"""A sweep: every region solves, blocks go up the spanning tree, and the root's decision comes down with the step.

Neighbours also swap their boundary voltages after each solve, for the check. Only the last sweeps wait for that.
"""

import math
import struct
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ....grid.case import Array
from ...agent import Agent
from ...local import SolveError
from ...site import Site
from ..flow import Flow, P
from ..flow_penalties import release_for
from .elimination import Block, Elimination
from .quadratic_model import QuadraticModel
from .step_control import LAST_BARRIER, NEXT_INTERVAL_BARRIER, Action, RootDecision, StepControl

VOLTAGES, UP, DOWN, STATE = range(4)  # the kinds of message
_HEADER = struct.Struct("<BI")  # the kind, and the sweep
_DECISION = struct.Struct("<B5d")
SHIFT = 0.1  # on the diagonal, for each unit of damping
NEXT_INTERVAL_DAMPING = 1e-3  # the least with which an interval after the first begins


class Tree(Agent):
    """Newton steps on the ties, passed along a spanning tree: few sweeps of large messages.

    The two sides of a tie agree on `flow`'s m. They share the target z, and hold the multiplier lambda with opposite
    signs. In units where the penalty is one, and with a damping eps, a sweep is:

        m      = argmin  cost + lambda'(m - z) + |m - z|^2 / 2
        y      = lambda + (m - z)
        H      = the damped Hessian of the region's cost by m, from the solve's sensitivities
        g      = y + H a,  with a = m - eps (y - lambda) - z
        dz     = (sum of H + 0.1 eps I)^-1 (sum of g)    by elimination up the tree, and substitution down it
        z      = z + dz
        lambda = y + H (a - dz) - 0.05 eps dz

    The root accepts or rejects each sweep, and sets the barrier and the damping. If the sweeps get nowhere, the regions
    go on with `flow`. docs/tree.md explains the rules.

    Source: ALADIN, of Houska, Frasch and Diehl, "An Augmented Lagrangian Based Algorithm for Distributed NonConvex
    Optimization", SIAM Journal on Optimization 26(2), 2016. The barrier and the tree, in place of its coordinator, are
    tieline's own.

    Args:
        site: What the agent knows and can do.
        settings: An instance of `Tree.Settings`.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, method=tieline.methods.Tree, runtime="inline")
        >>> tieline.run(scenario).converged
        True
    """

    pins_reference = False
    limits_copies = False

    def __init__(self, site: Site, settings: Any) -> None:
        super().__init__(site, settings)
        self._model = QuadraticModel(site.boundary)
        self._width = self._model.z.shape[1]  # the components of a tie
        self._voltage_width = 1 if site.boundary.model == "dc" else 2
        self._decision = RootDecision()
        # Both sides must share z, and a DC line's two converters start at unrelated outputs.
        self._model.z[site.boundary.is_dc_line & ~site.boundary.is_partial_sum, P] = 0.0
        self.tie_schedule = self._model.z
        self._inbox: dict[tuple[int, int], dict[int, bytes]] = {}  # by kind and sweep, then by sender
        self._unchecked: dict[int, float] = {}  # each sweep's residue
        self._own: Block | None = None  # the region's own block, until it has gone up
        self._is_within_tolerance = False
        self._follows_an_interval = False
        self._has_finished = False
        self._successor: Flow | None = None
        self._first = site.solver_state()
        self._accepted = self._first
        self._agreed = self._model.z, self._model.multiplier, self._first  # what refining can go back to

    @property
    def z(self) -> Array:
        """[tie, component]. The targets, which a subclass may change in place before `start`."""
        return self._model.z

    @property
    def multiplier(self) -> Array:
        """The same for the multipliers."""
        return self._model.multiplier

    def go_on(self, earlier: Self, rows: Array) -> None:
        source = earlier._successor or earlier._model
        kept = rows >= 0
        self._model.z[kept] = source.z[rows[kept]]
        self._model.multiplier[kept] = source.multiplier[rows[kept]]
        barrier = earlier._decision.barrier
        if isinstance(source, Flow):
            barrier = source.barrier / source.barrier_share
        release = release_for(self.site.boundary)
        barrier = max(barrier, barrier ** (1 - release) * NEXT_INTERVAL_BARRIER**release)
        damping = max(earlier._decision.damping, NEXT_INTERVAL_DAMPING)
        self._decision = RootDecision(barrier=barrier, damping=damping)
        self._follows_an_interval = True

    def start(self) -> None:
        self._step_control = StepControl(self._decision)
        if self._follows_an_interval:  # a deadline may have left the two sides of a tie a sweep apart
            self._tell_neighbours(STATE, np.hstack([self._model.z, self._model.multiplier]))
        else:
            self._solve()
        self._proceed()

    def on_message(self, sender: int, message: bytes) -> None:
        kind, sweep = _HEADER.unpack_from(message)
        self._inbox.setdefault((kind, sweep), {})[sender] = message[_HEADER.size :]
        self._proceed()

    def _proceed(self) -> None:
        """Do all that the messages so far allow."""
        if self.site.round == 0:
            self._average_with_neighbours()
        from_parent = self._inbox.pop((DOWN, self.site.round), None)
        if from_parent:
            (body,) = from_parent.values()
            outer_steps = np.frombuffer(body, offset=_DECISION.size).reshape(-1, 2)
            self._follow(RootDecision(*_DECISION.unpack_from(body)), outer_steps)
        while not self._has_finished and self._successor is None:
            self._check()
            if self._own is None or not self._can_pass_up():
                return
            self._pass_up(self._own)

    def _average_with_neighbours(self) -> None:
        """At the start of an interval, once all of them have sent their targets and multipliers."""
        theirs = self._from_neighbours(STATE, 0, 2 * self._width)
        if theirs is not None:
            model = self._model
            model.z = (model.z + theirs[:, : self._width]) / 2
            model.multiplier = (model.multiplier - theirs[:, self._width :]) / 2
            self._solve()

    def _can_pass_up(self) -> bool:
        sweep = self.site.round
        awaits_check = self._decision.barrier <= LAST_BARRIER and sweep in self._unchecked
        return not awaits_check and len(self._inbox.get((UP, sweep), ())) >= len(self.site.children)

    def _tell_neighbours(self, kind: int, rows: Array) -> None:
        site = self.site
        header = _HEADER.pack(kind, site.round)
        for neighbour in site.neighbours:
            site.send(neighbour, header + rows[site.ties_to(neighbour)].tobytes())

    def _from_neighbours(self, kind: int, sweep: int, columns: int) -> Array | None:
        if len(self._inbox.get((kind, sweep), ())) < len(self.site.neighbours):
            return None
        bodies = self._inbox.pop((kind, sweep), {})
        return np.frombuffer(b"".join(bodies[n] for n in self.site.neighbours)).reshape(-1, columns)

    def _solve(self) -> None:
        site = self.site
        sweep = self.site.round + 1
        self.tie_schedule = self._model.z
        try:
            self._own, residue = self._solved_block()
        except (SolveError, np.linalg.LinAlgError):
            if site.round == 0:
                raise
            site.skip_to(sweep)
            self._own = Block.of_failed_solve(site.ties, self._width)
            residue = math.nan
        self._unchecked[sweep] = residue
        self._is_within_tolerance = False
        self._tell_neighbours(VOLTAGES, site.voltages()[:, -self._voltage_width :])

    def _solved_block(self) -> tuple[Block, float]:
        site = self.site
        model = self._model
        penalty = model.penalty(self._decision)
        barrier = self._decision.barrier * model.barrier_share
        offset = site.solve(penalty, barrier, self._decision.price_factor) - penalty.target
        block = model.block(site.ties, offset, *site.sensitivities())
        site.spend(6 * offset.size**3)  # a product, a solve with as many right-hand sides, and eigenvalues
        block = replace(block, totals=block.totals._replace(failures=site.solver_fell_back))
        return block, float(np.abs(offset).max(initial=0.0))

    def _check(self) -> None:
        for sweep in list(self._unchecked):
            if (theirs := self._from_neighbours(VOLTAGES, sweep, self._voltage_width)) is not None:
                residue = self._unchecked.pop(sweep)
                holds = not math.isnan(residue) and self.site.check(theirs, sweep, residue)
                if sweep == self.site.round:
                    self._is_within_tolerance = holds

    def _pass_up(self, own: Block) -> None:
        site = self.site
        bodies = self._inbox.pop((UP, self.site.round), {})
        blocks = [Block.from_bytes(bodies[child], self._width) for child in site.children]
        own = replace(own, totals=own.totals._replace(outside_tolerance=not self._is_within_tolerance))
        self._own = None
        elimination = Elimination([own, *blocks], SHIFT * self._decision.damping, self._width)
        self._elimination = elimination
        self._below = [block.ties for block in blocks]
        site.spend(elimination.flops)
        if site.parent is None:
            self._follow(self._step_control.decide(elimination.block.totals), np.zeros((0, 2)))
        else:
            site.send(site.parent, _HEADER.pack(UP, site.round) + elimination.block.to_bytes())

    def _follow(self, decision: RootDecision, outer: Array) -> None:
        """Hand the root's decision on, and act on it. `outer` has the steps of the ties that leave the subtree."""
        site = self.site
        elimination = self._elimination
        barrier_change = decision.barrier * decision.price_factor / self._decision.price_factor - self._decision.barrier
        accepts = decision.action in (Action.ACCEPT, Action.REFINE)
        steps = elimination.substitute(outer, barrier_change) if accepts else outer
        for child, ties in zip(site.children, self._below, strict=True):
            body = steps[elimination.rows_of(ties)].tobytes() if accepts else b""
            site.send(child, _HEADER.pack(DOWN, site.round) + _DECISION.pack(*decision) + body)
        self._decision = decision
        if decision.action == Action.FINISH:
            self._has_finished = True
            return site.stop()
        if decision.action == Action.HAND_OVER:
            return self._hand_over()
        if decision.action == Action.REFINE:
            self._agreed = self._model.z, self._model.multiplier, site.solver_state()
        if decision.action == Action.GO_BACK:
            z, multiplier, self._accepted = self._agreed
            self._model.stay_at(z, multiplier)
        if accepts:
            step, pull = steps[elimination.rows_of(site.ties)].T
            self._model.accept(step, pull, barrier_change)
            self._accepted = site.solver_state()
        else:
            site.restore(self._accepted)
        self._model.advance(decision.length)
        return self._solve()

    def _hand_over(self) -> None:
        """From the start, since the prices of sweeps that have gone astray can lead `flow` astray too."""
        self.site.restore(self._first)
        self._successor = Flow(self.site.boundary, Flow.Settings())
        self.site.hand_over(self._successor)
