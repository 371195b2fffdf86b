"""The DC model: lossless lines, voltages of one per unit, and no reactive power (docs/methods.md).

Its grid has the rows of the AC one. A point's voltage is 1 + j * angle, so its angles do not wrap.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from . import columns as c
from .case import POWERMODELS_DC, Array, Case
from .inputs import InputError, listing
from .model import Branches, Generators, Grid

# PowerModels puts the second in place of a limit that is missing, or that reaches the first.
WIDEST_ANGLE_LIMIT = np.radians(90)
DEFAULT_ANGLE_LIMIT = np.radians(60)


@dataclass(frozen=True)
class DcBranches(Branches):
    """They keep their AC admittances, from which partitions and the methods' scales are taken."""

    susceptance: Array
    shift: Array  # radians

    in_dc_model: ClassVar[bool] = True

    def _of_an_open_line(self) -> dict[str, float]:
        return super()._of_an_open_line() | {"susceptance": 0.0}

    def shifts(self) -> Array:
        return self.shift

    def angle_differences(self, v_from: Array, v_to: Array) -> Array:
        return np.asarray(v_from.imag - v_to.imag)

    def flows(self, v_from: Array, v_to: Array) -> tuple[Array, Array]:
        flow = self.susceptance * (self.angle_differences(v_from, v_to) - self.shift)
        return flow, -flow

    def loading(self, v_from: Array, v_to: Array) -> Array:
        return np.asarray(np.abs(self.flows(v_from, v_to)[0]))


def in_dc_model(grid: Grid, case: Case) -> Grid:
    """`grid` is the case in the AC model."""
    buses = replace(grid.buses, load=grid.buses.load.real + 0j, shunt=grid.buses.shunt.real + 0j)
    as_dc = _as_in_powermodels if case.model == POWERMODELS_DC else _as_in_matpower
    return replace(grid, buses=buses, generators=_without_q(grid.generators), branches=as_dc(grid.branches, case))


def _without_q(units: Generators) -> Generators:
    def blanked(values: Array, blank: float) -> Array:
        values = values.copy()
        values[:, 1] = blank
        return values

    return replace(
        units,
        lower=blanked(units.lower, 0.0),
        upper=blanked(units.upper, 0.0),
        q_per_p=np.full(len(units), np.nan),
        polynomial=blanked(units.polynomial, 0.0),
        slopes=blanked(units.slopes, np.nan),
        intercepts=blanked(units.intercepts, np.nan),
    )


def _as_in_matpower(lines: Branches, case: Case) -> DcBranches:
    table = case.branch[lines.row]
    if len(resistive := lines.row[table[:, c.BR_X] == 0]):
        named = listing((case.element("branch", row).in_words() for row in resistive.tolist()), 5)
        raise InputError(f"{case.name}: the DC model divides by a branch's reactance, which is zero on {named}")
    ratio = np.where(table[:, c.TAP] == 0, 1.0, table[:, c.TAP])
    # These angles do not wrap, so a limit beyond half a turn is one too.
    low, high = table[:, [c.ANGMIN, c.ANGMAX]].T
    limited = replace(
        lines,
        angle_min=np.where((low < 0) & (low > -360), np.radians(low), lines.angle_min),
        angle_max=np.where((high > 0) & (high < 360), np.radians(high), lines.angle_max),
    )
    return DcBranches(**vars(limited), susceptance=1 / (table[:, c.BR_X] * ratio), shift=np.radians(table[:, c.SHIFT]))


def _as_in_powermodels(lines: Branches, case: Case) -> DcBranches:
    limited = replace(
        lines,
        angle_min=np.where(lines.angle_min <= -WIDEST_ANGLE_LIMIT, -DEFAULT_ANGLE_LIMIT, lines.angle_min),
        angle_max=np.where(lines.angle_max >= WIDEST_ANGLE_LIMIT, DEFAULT_ANGLE_LIMIT, lines.angle_max),
    )
    return DcBranches(**vars(limited), susceptance=-lines.y_series.imag, shift=np.zeros(len(lines)))


def injections(grid: Grid, voltage: Array) -> Array:
    """The power that each bus puts into its lines and its shunt."""
    lines = grid.branches
    count = len(grid.buses)
    flow = lines.flows(voltage[lines.from_bus], voltage[lines.to_bus])[0]
    into_lines = np.bincount(lines.from_bus, flow, count) - np.bincount(lines.to_bus, flow, count)
    return np.asarray(into_lines + grid.buses.shunt.real)
