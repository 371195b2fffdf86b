"""pandapower networks, converted by pandapower's own OPF converter. Needs the `pandapower` extra."""

import copy
import importlib.util
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import columns as c
from ..inputs import InputError
from .text import read_text

# Elements whose behaviour a MATPOWER case cannot hold.
_REFUSED = ("dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "xward")
# pandapower's JSON names classes to import. Those from elsewhere are not loaded.
_TRUSTED_PACKAGES = ("pandapower", "pandas", "numpy", "builtins", "geojson")
_NO_LIMIT_MW = 1e8  # pandapower writes a missing limit as 1e9


def read_pandapower(path: Path) -> Mapping[str, Any]:
    text = read_text(path)

    def vet(entry: dict[str, Any]) -> dict[str, Any]:
        module = str(entry.get("_module", "builtins"))
        plain = module != "builtins" or entry.get("_class") in (None, "complex", "tuple", "set", "frozenset")
        if module.split(".")[0] not in _TRUSTED_PACKAGES or not plain or entry.get("_class") == "function":
            raise InputError(f"{path}: asks to load code from '{module}', which tieline does not do")
        if isinstance(inner := entry.get("_object"), str) and inner.startswith(("{", "[")):
            json.loads(inner, object_hook=vet)
        return entry

    try:
        document = json.loads(text, object_hook=vet)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        raise InputError(f"{path}: not a network saved by pandapower.to_json")
    if importlib.util.find_spec("pandapower") is None:
        raise InputError(f"{path}: pandapower networks need the 'pandapower' extra (uv sync --extra pandapower)")
    import pandapower

    try:
        net: Mapping[str, Any] = pandapower.from_json_string(text, convert=True)
    except Exception as error:  # pandapower raises many kinds for a damaged file
        raise InputError(f"{path}: pandapower cannot read it: {error}") from None
    return net


def _in_service(net: Mapping[str, Any], element: str) -> bool:
    return element in net and len(net[element]) > 0 and bool(net[element].in_service.any())


def struct_of_net(net: Mapping[str, Any], label: str) -> tuple[dict[str, Any], list[str]]:
    """A MATPOWER struct whose bus numbers are pandapower's bus indices, and warnings."""
    from pandapower.converter.pypower import to_ppc

    for element in _REFUSED:
        if _in_service(net, element):
            raise InputError(f"{label}: its '{element}' elements are not modelled; take them out of service")
    warnings = []
    if _in_service(net, "storage"):
        warnings.append("'storage' is modelled as a load for one period, with no state of charge")
    if _in_service(net, "controller"):
        warnings.append("the network's 'controller' entries are not run")
    if net["load"].filter(regex="^const_[zi]").fillna(0).to_numpy().any():
        warnings.append("voltage-dependent loads are modelled as constant power")
    working: Any = copy.deepcopy(net)
    try:
        ppc = to_ppc(working, mode="opf", init="flat", calculate_voltage_angles=True, check_connectivity=True)
    except Exception as error:  # pandapower raises many kinds for data that its OPF cannot take
        raise InputError(f"{label}: pandapower cannot prepare it for optimal power flow: {error!r}") from None

    bus, gen, branch = (np.real(ppc[table]).copy() for table in ("bus", "gen", "branch"))
    _keep_shunt_conductance(label, bus, branch, ppc)
    numbers = np.arange(len(bus)) + int(working.bus.index.max()) + 1  # for buses that pandapower adds
    for index in working.bus.index[::-1]:
        if 0 <= (row := working["_pd2ppc_lookups"]["bus"][index]) < len(bus):
            numbers[row] = index
    for table, width in ((bus, 1), (gen, 1), (branch, 2)):
        table[:, :width] = numbers[table[:, :width].astype(int)]
    limits = gen[:, [c.QMAX, c.QMIN, c.PMAX, c.PMIN]]
    limits = np.where(np.abs(limits) > _NO_LIMIT_MW, np.copysign(np.inf, limits), limits)
    gen[:, [c.QMAX, c.QMIN, c.PMAX, c.PMIN]] = limits
    # pandapower gives a controllable load a free power factor; a PMAX of exactly 0 would fix it.
    gen[(gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0), c.PMAX] = 1e-10
    branch[:, c.RATE_A] = np.nan_to_num(branch[:, c.RATE_A])
    if branch[:, c.RATE_A].any():
        warnings.append("line limits hold on apparent power, as in MATPOWER; pandapower's OPF limits current")
    struct = {"baseMVA": ppc["baseMVA"], "bus": bus, "gen": gen[:, : c.PC1], "branch": branch[:, : c.PF]}
    if len(net["poly_cost"]) or len(net["pwl_cost"]):
        struct["gencost"] = ppc["gencost"]
    return struct, warnings


def _keep_shunt_conductance(label: str, bus: Any, branch: Any, ppc: Mapping[str, Any]) -> None:
    """MATPOWER's branches have no shunt conductance and no asymmetry, so those shunts move to the buses."""

    def extra(name: str) -> Any:
        return np.real(ppc.get(f"branch_{name}", np.zeros(len(branch))))

    if extra("r_asym").any() or extra("x_asym").any():
        raise InputError(f"{label}: an 'impedance' differs between its two directions, which is not modelled")
    ratio = np.where(branch[:, c.TAP] == 0, 1.0, branch[:, c.TAP])
    half = ppc["baseMVA"] * branch[:, c.BR_STATUS] / 2
    from_bus, to_bus = branch[:, :2].astype(int).T
    np.add.at(bus[:, c.GS], from_bus, extra("g") * half / ratio**2)
    np.add.at(bus[:, c.GS], to_bus, (extra("g") + extra("g_asym")) * half)
    np.add.at(bus[:, c.BS], to_bus, extra("b_asym") * half)
