"""The choice between the AC and the DC model. A case names its model, and a grid is built in it."""

from .ac_formulation import AcFormulation
from .case import Case
from .dc_formulation import DcFormulation
from .dc_model import in_dc_model
from .formulation import Formulation
from .model import Grid, build_grid


def grid_of(case: Case) -> Grid:
    grid = build_grid(case)
    return grid if case.model == "ac" else in_dc_model(grid, case)


def formulate(grid: Grid, price_scale: float, pin_reference: bool, limit_copies: bool) -> Formulation:
    kind = DcFormulation if grid.has_dc_model else AcFormulation
    return kind(grid, price_scale, pin_reference, limit_copies)
