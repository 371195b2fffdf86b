"""Networks as `pandapower.to_json` saves them."""

import importlib.util
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...inputs import InputError
from ..text import read_text

# pandapower's JSON names classes to import. Those from elsewhere are not loaded.
_TRUSTED_PACKAGES = ("pandapower", "pandas", "numpy", "builtins", "geojson")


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
    if isinstance(document, dict) and {"bus", "branch", "per_unit"} <= document.keys():
        raise InputError(f"{path}: is PowerModels JSON; write it as a MATPOWER file with its export_matpower")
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


def net_text(net: Mapping[str, Any]) -> str:
    """Without its controllers and the like, which tieline does not run and would not load."""
    import pandapower

    plain = pandapower.create_empty_network()
    for name, table in net.items():
        if hasattr(table, "columns") and not name.startswith(("_", "res_")) and "object" not in table.columns:
            plain[name] = table
    plain.sn_mva, plain.f_hz = net["sn_mva"], net["f_hz"]
    return str(pandapower.to_json(plain))
