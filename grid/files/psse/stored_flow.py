"""How well the case that was read fits the power flow that its RAW file stores.

PSS/E solved that power flow with its own model. So a large mismatch marks a place where something was left out or
misread, or a file that was edited after it was solved.
"""

from dataclasses import replace

import numpy as np

from ... import columns as c
from ...case import Array, Case
from ...check import bus_surplus_mva
from ...inputs import listing
from ...model import components

JUMPER_PU = 1e-4  # PSS/E's default for the impedance up to which a branch's ends are one node
LARGE_MVA = 1.0
VOLTAGE_ROUNDING_PU = 2e-5  # RAW files give five decimals
MOST_BUSES_NAMED = 10


def with_stored_mismatch(case: Case) -> Case:
    """Unchanged if the file stores no power flow, which shows in angles that are all the same."""
    is_real = (case.bus[:, c.BUS_TYPE] != c.ISOLATED) & ~np.isin(case.bus[:, c.BUS_I], list(case.star_points))
    if len(np.unique(case.bus[is_real, c.VA])) < 2:
        return case
    branch = case.branch[case.in_service("branch")]
    ends = case.rows_of(branch[:, :2])
    impedance = np.hypot(branch[:, c.BR_R], branch[:, c.BR_X])
    is_jumper = impedance <= JUMPER_PU
    node = components(len(case.bus), *ends[is_jumper].T)

    surplus = np.zeros(len(case.bus), dtype=complex)
    np.add.at(surplus, node, bus_surplus_mva(_with_star_voltages(case, branch)))
    mismatch = np.abs(surplus - 1j * _drawn_by_converters(case, node, surplus.imag))
    rounding_mva = np.zeros(len(case.bus))
    np.add.at(rounding_mva, node[ends[~is_jumper]], VOLTAGE_ROUNDING_PU * case.base_mva / impedance[~is_jumper, None])

    case = replace(case, stored_mismatch_mva=float(mismatch[node[is_real]].max()))
    large = np.flatnonzero(is_real & (mismatch > LARGE_MVA + rounding_mva)[node])
    if not len(large):
        return case
    largest_first = large[np.argsort(-mismatch[node[large]], kind="stable")]
    named = (f"{case.bus[row, c.BUS_I]:.0f} ({mismatch[node[row]]:,.1f} MVA)" for row in largest_first)
    return case.with_warnings(
        f"the power flow that the file stores does not balance at buses {listing(named, MOST_BUSES_NAMED)}. "
        "Something there is left out or misread, or the file was not solved as it stands"
    )


def _with_star_voltages(case: Case, branch: Array) -> Case:
    """Many files do not keep a star point's voltage up to date. It follows from those of its windings."""
    legs = branch[np.isin(branch[:, c.T_BUS], list(case.star_points))]
    windings, stars = case.rows_of(legs[:, :2]).T
    angle = np.radians(case.bus[windings, c.VA] - legs[:, c.SHIFT])
    inner_voltage = case.bus[windings, c.VM] / legs[:, c.TAP] * np.exp(1j * angle)
    admittance = 1 / (legs[:, c.BR_R] + 1j * legs[:, c.BR_X])
    current = np.zeros(len(case.bus), dtype=complex)
    total_admittance = np.zeros(len(case.bus), dtype=complex)
    np.add.at(current, stars, admittance * inner_voltage)
    np.add.at(total_admittance, stars, admittance)
    stars = np.flatnonzero(total_admittance)
    voltage = current[stars] / total_admittance[stars]
    bus = case.bus.copy()
    bus[stars, c.VM] = np.abs(voltage)
    bus[stars, c.VA] = np.degrees(np.angle(voltage))
    return replace(case, bus=bus)


def _drawn_by_converters(case: Case, node: Array, surplus_mvar: Array) -> Array:
    """The file does not store the Q of a DC line, so any within its limits fits."""
    dc = case.dcline[case.in_service("dcline")]
    ends = node[case.rows_of(dc[:, :2])].ravel()
    least = np.bincount(ends, -dc[:, [c.DC_QMAXF, c.DC_QMAXT]].ravel(), len(node))
    most = np.bincount(ends, -dc[:, [c.DC_QMINF, c.DC_QMINT]].ravel(), len(node))
    return np.asarray(np.clip(surplus_mvar, least, most))
