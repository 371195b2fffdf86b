"""Networks as `pandapower.to_json` saves them, in any release from 1.2 on, read as plain data.

That format wraps a value as {"_module": ..., "_class": ..., "_object": ...}, and pandapower's own reader imports the
module and calls the class. Here those names only choose among a few fixed ways to read `_object`. Nothing that they
name is imported or called, and `_object` is never taken for a file's name.
"""

import contextlib
import copy
import functools
import importlib.util
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...case import Unheld
from ...inputs import InputError, listing
from ..text import read_text
from .rows import Net

_NUMBER_CLASS = re.compile(r"(u?int|float)\d*|u?longlong|u?intc")
_LIST_CLASSES = ("array", "ndarray", "list", "tuple", "set", "frozenset")
_DRAWING_COLUMNS = ("geo", "geometry", "coords")
_SETTINGS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version", "user_pf_options")
_COSTS_OF_1_X = ("polynomial_cost", "piecewise_linear_cost")
# Tables that are missing from an empty network, but that pandapower's converter reads.
_OPTIONAL_TABLES = ("characteristic", "trafo_characteristic_table", "shunt_characteristic_table", *_COSTS_OF_1_X)
_UNUSED_TABLES = ("measurement", "group")


@dataclass(frozen=True)
class Foreign:
    """An object of a class that is not read, such as a controller."""

    module: str
    class_name: str
    content: Any


def read_pandapower(path: Path) -> tuple[Net, list[str], list[Unheld]]:
    """The network, and what in it was not read: as warnings, or as parts that change the problem."""
    entries = _entries(path)
    if importlib.util.find_spec("pandapower") is None:
        raise InputError(f"{path}: pandapower networks need the 'pandapower' extra (uv sync --extra pandapower)")
    import pandapower

    net = copy.deepcopy(_empty_network())
    names = [name for name, table in net.items() if hasattr(table, "columns") and _is_input(name)]
    tables = {name: _table(path, name, entries[name]) for name in (*names, *_OPTIONAL_TABLES) if name in entries}
    # pandapower's conversion of old formats would look into the objects of these two.
    held_back = {name: tables.pop(name) for name in ("controller", "characteristic") if name in tables}
    dropped = _drop_objects(tables)
    of_the_model = [place for place in dropped if _is_read(*place)]
    warnings = [_on_objects(others)] if (others := [place for place in dropped if place not in of_the_model]) else []
    if any(len(tables.get(name, ())) for name in _COSTS_OF_1_X):
        warnings.append(
            "the costs are from pandapower 1.x, where generation counted as negative. They are taken as pandapower's "
            "convert_format gives them, which keeps their signs; check those"
        )
    try:
        net.update(tables | _settings(entries))
        pandapower.convert_format(net)
        net.update(held_back)
        if "characteristic" in net:
            net["characteristic"]["object"] = [_curve(cell) for cell in net["characteristic"]["object"]]
    except Exception as error:  # pandapower raises many kinds for a damaged file
        raise InputError(f"{path}: pandapower cannot read it: {str(error) or type(error).__name__}") from None
    return net, warnings, [Unheld("python_objects", _on_objects(of_the_model))] if of_the_model else []


def net_text(net: Net) -> str:
    """Without its results, and without its controllers, which tieline does not run."""
    import pandapower

    kept = copy.deepcopy(_empty_network())
    for name, table in net.items():
        if hasattr(table, "columns") and _is_input(name) and name != "controller":
            kept[name] = table
    for name in ("sn_mva", "f_hz", "user_pf_options"):
        kept[name] = net.get(name, kept[name])
    return str(pandapower.to_json(kept))


def _is_wrapped(value: Any) -> bool:
    return isinstance(value, dict) and "_class" in value


def _content_of(value: Any) -> Any:
    """What a wrapper holds. Older releases store that as JSON within a string, and some wrap it twice."""
    while _is_wrapped(value):
        value = value.get("_object")
        if isinstance(value, str):
            value = json.loads(value)
    return value


def _plain(value: Any) -> Any:
    """With numpy's numbers and arrays as Python's, and any other object as a `Foreign`."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if not _is_wrapped(value):
        return {name: _plain(item) for name, item in value.items()}
    class_name = str(value["_class"])
    content: Any = value.get("_object")
    if class_name in ("bool", "bool_"):
        return content in (True, "true", "True")
    if _NUMBER_CLASS.fullmatch(class_name):
        return float(content) if class_name.startswith("float") else int(content)
    if class_name in _LIST_CLASSES and isinstance(content, list):
        return _plain(content)
    return Foreign(str(value.get("_module")), class_name, content)


def _is_table(value: Any) -> bool:
    """A wrapped data frame, or one of pandapower 1.x, which is a dictionary of columns."""
    if _is_wrapped(value):
        return bool(value["_class"] == "DataFrame")
    return isinstance(value, dict) and all(isinstance(column, dict) for column in value.values())


def _data_frame(table: Mapping[str, Any]) -> Any:
    """The columns that say where to draw an element are left empty."""
    import pandas

    content = _content_of(table)
    if isinstance(content.get("data"), list):
        index = content["index"]
        columns = {name: [row[k] for row in content["data"]] for k, name in enumerate(content["columns"])}
    else:
        labels = list(dict.fromkeys(label for column in content.values() for label in column))
        index = sorted(map(int, labels))
        columns = {name: [column.get(str(number)) for number in index] for name, column in content.items()}
    declared = table.get("dtype", {}) if _is_wrapped(table) else {}
    rows = pandas.Index(index, dtype="int64")
    series = {}
    for name, cells in columns.items():
        values = [None] * len(rows) if name in _DRAWING_COLUMNS else _plain(cells)
        series[name] = _typed(pandas.Series(values, index=rows, dtype=object), declared.get(name))
    return pandas.DataFrame(series, index=rows)


def _typed(column: Any, declared: Any) -> Any:
    """The type that the file declares only chooses one of ours."""
    name = str(declared)
    has_gaps = column.isna().any()
    with contextlib.suppress(ValueError, TypeError):  # cells that do not fit the declared type stay as they are
        if name.startswith(("Int", "UInt")):
            return column.astype("Int64")
        if name.startswith(("int", "uint")) and not has_gaps:
            return column.astype("int64")
        if name.lower().startswith(("int", "uint", "float")):
            return column.astype("float64")
        if name == "bool" and column.empty:
            return column.astype("bool")
    if declared is None or name.startswith("bool"):
        return column.infer_objects()
    return column


@functools.cache
def _empty_network() -> Any:
    """Making one takes longer than reading a small network."""
    import pandapower

    return pandapower.create_empty_network()


def _entries(path: Path) -> Mapping[str, Any]:
    try:
        document = json.loads(read_text(path))
        entries = _content_of(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: its JSON is nested too deeply for a network") from None
    if isinstance(entries, dict) and {"bus", "branch", "per_unit"} <= entries.keys():
        raise InputError(f"{path}: is PowerModels JSON; write it as a MATPOWER file with its export_matpower")
    is_declared = isinstance(document, dict) and document.get("_class") == "pandapowerNet"
    if not isinstance(entries, dict) or not (is_declared or {"bus", "ext_grid"} <= entries.keys()):
        raise InputError(f"{path}: not a network saved by pandapower.to_json")
    return entries


def _is_input(name: str) -> bool:
    return not name.startswith(("_", "res_")) and name not in _UNUSED_TABLES


def _table(path: Path, name: str, entry: Any) -> Any:
    try:
        if _is_table(entry):
            return _data_frame(entry)
        found = _plain(entry)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: its table '{name}' is damaged: {error}") from None
    if isinstance(found, Foreign):
        raise InputError(
            f"{path}: its table '{name}' asks to load code from '{found.module}', which tieline does not do"
        )
    raise InputError(f"{path}: its '{name}' is not a table")


def _settings(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Releases 1.4 and 1.5 keep them in a table of their own."""
    parameters = entries.get("parameters")
    given = {**entries, **parameters.get("parameter", {})} if isinstance(parameters, dict) else entries
    settings = {name: _plain(given[name]) for name in _SETTINGS if name in given}
    if not isinstance(settings.get("user_pf_options"), dict):
        settings["user_pf_options"] = {}
    return settings


def _drop_objects(tables: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Empty the cells that hold objects. Gives their tables and columns."""
    places = []
    for name, table in tables.items():
        for column in table.select_dtypes(object):
            is_foreign = table[column].map(lambda cell: isinstance(cell, Foreign))
            if is_foreign.any():
                table.loc[is_foreign, column] = None
                places.append((name, str(column)))
    return places


def _is_read(table: str, column: str) -> bool:
    """Whether the column can hold a number or a switch of the model, and not a name, a shape or the user's own data."""
    standard = _empty_network().get(table, {})
    is_optional = column.startswith(("min_", "max_")) or column in ("controllable", "points")
    return is_optional or (column in standard and standard[column].dtype.kind in "biuf")


def _on_objects(places: list[tuple[str, str]]) -> str:
    return f"Python objects are not loaded, so those in {listing(map('.'.join, places))} count as empty cells"


def _curve(cell: Any) -> Callable[[float], Any] | None:
    """A transformer's impedance by its tap, as pandapower 2.x holds it, from its points alone."""
    from scipy.interpolate import PchipInterpolator, interp1d

    if not isinstance(cell, Foreign) or cell.class_name not in ("Characteristic", "SplineCharacteristic"):
        return None
    fields = _plain(json.loads(cell.content) if isinstance(cell.content, str) else cell.content)
    taps = np.array(fields["x_vals"], dtype=float)
    values = np.array(fields["y_vals"], dtype=float)

    def spline(tap: float) -> Any:
        if fields.get("interpolator_kind") == "Pchip":
            return PchipInterpolator(taps, values)(tap)
        kind = fields.get("kwargs", fields).get("kind", "quadratic")
        return interp1d(taps, values, kind=kind, fill_value="extrapolate")(tap)

    return spline if cell.class_name == "SplineCharacteristic" else functools.partial(np.interp, xp=taps, fp=values)
