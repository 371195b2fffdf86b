"""Some rows of a case as a case of their own, and several such cases as one. Each has little but its tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import columns as c
from .case import Array, Case


def _cost_halves(costs: Array, units: int) -> Array:
    """[P or Q, unit, column]."""
    return costs.reshape(len(costs) // units if units else 0, units, costs.shape[1])


def _texts(texts: Sequence[str], count: int) -> list[str]:
    return [*texts, *[""] * (count - len(texts))]


def cut_case(case: Case, name: str, rows: Mapping[str, Array]) -> Case:
    """`rows` are those to keep of "bus", "gen", "branch" and "dcline", in their new order."""

    def kept(texts: Sequence[str], table: str) -> tuple[str, ...]:
        every = _texts(texts, len(getattr(case, table)))
        return tuple(every[row] for row in rows[table].tolist()) if any(texts) else ()

    costs = _cost_halves(case.gencost, len(case.gen))[:, rows["gen"]]
    return Case(
        name=name,
        base_mva=case.base_mva,
        bus=case.bus[rows["bus"]],
        gen=case.gen[rows["gen"]],
        branch=case.branch[rows["branch"]],
        gencost=costs.reshape(-1, case.gencost.shape[1]),
        dcline=case.dcline[rows["dcline"]],
        dclinecost=case.dclinecost[rows["dcline"]] if len(case.dclinecost) else case.dclinecost,
        bus_names=kept(case.bus_names, "bus"),
        gen_names=kept(case.gen_names, "gen"),
        gen_kinds=kept(case.gen_kinds, "gen"),
        limits_current=np.full(len(case.branch), case.limits_current)[rows["branch"]],
        branch_losses_mw=None if case.branch_losses_mw is None else case.branch_losses_mw[rows["bus"]],
        model=case.model,
    )


def _joined_costs(tables: Sequence[tuple[Array, int]]) -> Array:
    """Each comes with its number of units. What one lacks costs nothing."""
    each = [_cost_halves(*table) for table in tables]
    halves, width = (max(one.shape[axis] for one in each) for axis in (0, 2))
    joined = np.zeros((halves, sum(units for _, units in tables), max(width, c.COST + 1)))
    joined[:, :, [c.MODEL, c.NCOST]] = c.POLYNOMIAL, 1
    end = 0
    for one in each:
        end += one.shape[1]
        joined[: len(one), end - one.shape[1] : end, : one.shape[2]] = one
    return joined.reshape(-1, joined.shape[2])


def one_after_another(cases: Sequence[Case]) -> Case:
    """They have one base and one model."""
    tables: dict[str, Any] = {
        name: np.vstack([getattr(case, name) for case in cases]) for name in ("bus", "gen", "branch", "dcline")
    }
    for name, table in (("bus_names", "bus"), ("gen_names", "gen"), ("gen_kinds", "gen")):
        tables[name] = tuple(text for case in cases for text in _texts(getattr(case, name), len(getattr(case, table))))
    losses = [np.zeros(len(case.bus)) if case.branch_losses_mw is None else case.branch_losses_mw for case in cases]
    return Case(
        name=cases[0].name,
        base_mva=cases[0].base_mva,
        gencost=_joined_costs([(case.gencost, len(case.gen)) for case in cases]),
        dclinecost=_joined_costs([(case.dclinecost, len(case.dcline)) for case in cases]),
        limits_current=np.concatenate([np.full(len(case.branch), case.limits_current) for case in cases]),
        branch_losses_mw=np.concatenate(losses),
        model=cases[0].model,
        **tables,
    )
