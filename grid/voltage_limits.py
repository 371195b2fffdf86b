"""Buses that their file gives no voltage limits."""

from dataclasses import replace

import numpy as np

from . import columns as c
from .case import Array, Case
from .inputs import InputError, listing

# What pandapower writes for a limit that was not given.
NO_LOWER_LIMIT_PU = 0.0
NO_UPPER_LIMIT_PU = 2.0
ASSUMED_VOLTAGE_LIMITS = 1.1, 0.9  # VMAX and VMIN for a RAW file that has none, as in MATPOWER's psse2mpc
MOST_BUSES_NAMED = 5
_KEYS = "grid.default_vmin_pu and grid.default_vmax_pu"


def _is_real(case: Case) -> Array:
    return np.asarray((case.bus[:, c.BUS_TYPE] != c.ISOLATED) & ~np.isin(case.bus[:, c.BUS_I], case.added_buses))


def lacking_limits(case: Case) -> tuple[Array, Array]:
    """Which buses have no lower limit, and which no upper."""
    is_real = _is_real(case)
    has_no_upper = (case.bus[:, c.VMAX] >= NO_UPPER_LIMIT_PU) | (case.bus[:, c.VMAX] == 0)
    return is_real & (case.bus[:, c.VMIN] <= NO_LOWER_LIMIT_PU), is_real & has_no_upper


def with_default_voltage_limits(case: Case, v_min: float | None, v_max: float | None) -> Case:
    """The buses that lack a limit get the default. Where there is no default either, a warning says so."""
    bus = case.bus.copy()
    numbers = bus[:, c.BUS_I]
    is_real = _is_real(case)
    is_assumed = is_real & np.isin(numbers, case.assumed_voltage_limits)
    # A case that is made for the DC model may leave its voltage limits at zero.
    is_blank = (bus[:, c.BUS_TYPE] != c.ISOLATED) & (bus[:, c.VMAX] == 0)
    if is_blank.any() and case.model == "ac" and v_max is None:
        named = listing(numbers[is_blank].astype(int), MOST_BUSES_NAMED)
        raise InputError(f'{case.name}: VMAX is 0 at bus {named}; set {_KEYS}, or grid.model = "dc"')
    bus[is_blank, c.VMAX] = NO_UPPER_LIMIT_PU
    is_unbounded = np.zeros(len(bus), dtype=bool)
    warnings = []
    has_no_lower, has_no_upper = lacking_limits(case)
    for key, column, default, has_none in (
        ("default_vmin_pu", c.VMIN, v_min, has_no_lower),
        ("default_vmax_pu", c.VMAX, v_max, has_no_upper),
    ):
        if default is None:
            is_unbounded |= has_none
        elif (has_none | is_assumed).any():
            bus[has_none | is_assumed, column] = default
        else:
            warnings.append(f"grid.{key} has no effect: every bus has such a limit of its own")
    crossed = is_real & (bus[:, c.VMIN] > bus[:, c.VMAX])
    if crossed.any() and case.model == "ac":
        named = listing(numbers[crossed].astype(int), MOST_BUSES_NAMED)
        raise InputError(f"{case.name}: with {_KEYS}, the lower limit is above the upper at buses {named}")
    if is_unbounded.any() and case.model == "ac":
        named = listing(numbers[is_unbounded].astype(int), MOST_BUSES_NAMED)
        warnings.append(
            f"buses {named} lack a voltage limit, so the optimum may take them far from 1 p.u.; "
            f"{_KEYS} give limits to such buses"
        )
    if is_assumed.any() and None in (v_min, v_max):
        row = is_assumed.argmax()
        limits = f"{bus[row, c.VMIN]:g} and {bus[row, c.VMAX]:g} p.u."
        warnings.append(f"buses with no voltage limits get {limits}; {_KEYS} give them others")
    return replace(case, bus=bus).with_warnings(*warnings)
