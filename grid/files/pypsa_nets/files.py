"""Networks in netCDF, in a folder of CSV files or in memory, through PyPSA's own readers. None of those runs code."""

import contextlib
import csv
import importlib.util
import logging
import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...case import Case
from ...inputs import InputError, listing
from .components import FOLLOWED_RELEASE, attributes_of, inputs_with_effect, release_of
from .conversion import case_of_network

NETCDF = "pypsa_netcdf"  # the key of a dictionary that stands for a live network
MOST_BYTES = 200_000_000
# PyPSA stores these with every network, though they are no attributes of a component.
_OF_EVERY_NETWORK = r"snapshots.*|investment_periods.*|scenario.*|(lines|shunt_impedances)_v_nom|sub_networks_obj"
_OF_FURTHER_PORTS = r"(links|processes)_(t_)?(bus|efficiency|rate|p|delay|cyclic_delay)\d+"


def is_pypsa(source: object) -> bool:
    if isinstance(source, Mapping):
        return NETCDF in source
    if not isinstance(source, str | Path):
        return False
    # A folder of results has a buses.csv too, and may well be named after its case.
    has_buses, has_solution = (os.path.isfile(Path(source, name)) for name in ("buses.csv", "solution.m"))
    return Path(source).suffix.lower() == ".nc" or (has_buses and not has_solution)


def is_live_network(value: Any) -> bool:
    return hasattr(value, "export_to_netcdf") and hasattr(value, "snapshots")


def folder_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.suffix in (".csv", ".json") and file.is_file())


@contextlib.contextmanager
def _quiet_pypsa(label: str) -> Iterator[Any]:
    """It would log each import, set up the program's logging, and ask the internet for its newest version."""
    if importlib.util.find_spec("pypsa") is None:
        raise InputError(f"{label}: PyPSA networks need the 'pypsa' extra (uv sync --extra pypsa)")
    import pypsa

    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    logging.root.addHandler(placeholder := logging.NullHandler())  # with which `basicConfig` does nothing
    try:
        with pypsa.option_context("general.allow_network_requests", False), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield pypsa
    finally:
        logger.setLevel(level)
        logging.root.removeHandler(placeholder)


def in_memory(network: Any) -> dict[str, bytes]:
    """As it is now, so that later changes to it do not reach a scenario."""
    with _quiet_pypsa("the PyPSA network") as pypsa, tempfile.TemporaryDirectory(prefix="tieline-") as folder:
        stored = network.export_to_netcdf()
        if not (network.has_scenarios or network.has_investment_periods):  # which are refused when it is read
            _refuse_changed_types(network, pypsa.Network())
            stored = _with_whole_series(stored, network)
        for name, values in list(stored.data_vars.items()):
            if values.dtype == object:
                stored[name] = values.dims, _of_one_type(values.to_numpy())
        stored.to_netcdf(file := Path(folder, "case.nc"))
        return {NETCDF: file.read_bytes()}


def _of_one_type(cells: Any) -> Any:
    """netCDF holds no column of mixed types, which pandas makes of a new column that is set for one component."""
    import pandas

    if any(isinstance(cell, str) for cell in cells.flat):
        return np.vectorize(str)(np.where(pandas.isna(cells), "", cells))
    return pandas.to_numeric(cells.ravel(), errors="coerce").astype(float).reshape(cells.shape)


def _refuse_changed_types(network: Any, empty_network: Any) -> None:
    """PyPSA saves no standard type, so a change to one would be lost."""
    for kind in ("Line", "Transformer"):
        own, standard = (one.components[f"{kind}Type"].static for one in (network, empty_network))
        numbers = standard.select_dtypes("number").columns
        for name in standard.index.intersection(own.index).intersection(network.components[kind].static["type"]):
            if not own.loc[name, numbers].astype(float).equals(standard.loc[name, numbers].astype(float)):
                cause = f"its {kind}Type '{name}' differs from PyPSA's standard type; give it a name of its own"
                raise InputError(f"the PyPSA network: {cause}")


def _with_whole_series(stored: Any, network: Any) -> Any:
    """PyPSA saves a series without its times, and not at all if it equals the default, whatever the static value."""
    for kind in network.components.values():
        for attribute in sorted(inputs_with_effect(kind).keys() & kind.dynamic.keys()):
            if len((series := kind.dynamic[attribute]).columns):
                name = f"{kind.list_name}_t_{attribute}"
                stored = stored.drop_vars([name, f"{name}_i"], errors="ignore")
                stored.coords[f"{name}_i"] = series.columns.to_numpy(dtype=str)
                stored[name] = ("snapshots", f"{name}_i"), series.reindex(network.snapshots).to_numpy(dtype=float)
    return stored


def read_live_pypsa(source: Mapping[str, bytes], extendable: str | None) -> Case:
    with tempfile.TemporaryDirectory(prefix="tieline-") as folder:
        (file := Path(folder, "case.nc")).write_bytes(source[NETCDF])
        return _read(file, "PyPSA network", "the PyPSA network", extendable)


def read_pypsa(path: Path, extendable: str | None) -> Case:
    if not path.exists():
        raise InputError(f"{path}: no such case file.")
    if sum(file.stat().st_size for file in (folder_files(path) if path.is_dir() else [path])) > MOST_BYTES:
        raise InputError(f"{path}: is larger than {MOST_BYTES // 10**6} MB; keep fewer snapshots")
    return _read(path, path.stem, str(path), extendable)


def _read(path: Path, name: str, label: str, extendable: str | None) -> Case:
    with _quiet_pypsa(label) as pypsa:
        network = pypsa.Network()
        unread = []
        try:
            _refuse_curves_and_the_unknown(path, label, network)
            if path.is_dir():
                from .csv_folder import check_folder  # which needs pandas

                unread = check_folder(path, network)
            (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path.absolute())
        except InputError:
            raise
        except Exception as error:  # PyPSA and its readers raise many kinds for a damaged file
            raise InputError(
                f"{label}: PyPSA cannot read it: {str(error).splitlines()[0] if str(error) else ''}"
            ) from None
        try:
            return case_of_network(network, name, label, extendable).with_warnings(*unread)
        except InputError:
            raise
        except (ValueError, KeyError) as error:
            raise InputError(f"{label}: {error}") from None


def _refuse_curves_and_the_unknown(path: Path, label: str, empty_network: Any) -> None:
    """An older PyPSA would pass over both in silence, so they are looked for in the files themselves."""
    version, parts = _folder_contents(path) if path.is_dir() else _netcdf_contents(path)
    kinds = empty_network.components.values()
    of_curves = tuple(f"{kind.list_name}_pw_" for kind in kinds)
    if curves := [shown for name, shown in parts.items() if name.startswith(of_curves)]:
        way_on = "for a convex cost, give each segment a generator of its own"
        raise InputError(f"{label}: has piecewise curves, which are not modelled: {listing(curves)}; {way_on}")
    if release_of(version) <= max(FOLLOWED_RELEASE, release_of(empty_network.pypsa_version)):
        return
    known = {"buses_country"}
    for kind in kinds:
        known.add(kind.list_name)
        known |= {f"{kind.list_name}_{t}{attribute}" for attribute in attributes_of(kind) for t in ("", "t_")}
    unknown = [
        shown
        for name, shown in parts.items()
        if name not in known and not re.fullmatch(f"{_OF_EVERY_NETWORK}|{_OF_FURTHER_PORTS}", name)
    ]
    if unknown:
        raise InputError(
            f"{label}: PyPSA {version} wrote it, and the installed {empty_network.pypsa_version} does not know "
            f"{listing(unknown)}; install the newer PyPSA, or remove these if they are your own"
        )


def _netcdf_contents(file: Path) -> tuple[str, dict[str, str]]:
    """The version of PyPSA that wrote it, and its variables."""
    import netCDF4  # which comes with PyPSA

    with netCDF4.Dataset(file.absolute()) as stored:
        names = [name for name in stored.variables if name not in stored.dimensions]
        return str(getattr(stored, "network_pypsa_version", "")), {name: name for name in names}


def _folder_contents(folder: Path) -> tuple[str, dict[str, str]]:
    """The same, with each column or series under the name that it would have in netCDF."""
    version = ""
    parts = {}
    for file in sorted(folder.glob("*.csv")):
        table, _, attribute = file.stem.partition("-")
        if attribute.endswith("-pw"):
            parts[f"{table}_pw_{attribute.removesuffix('-pw')}"] = file.name
        elif attribute:
            parts[f"{table}_t_{attribute}"] = file.name
        else:
            with file.open(encoding="utf-8-sig", errors="replace", newline="") as text:
                rows = csv.DictReader(text)
                if table == "network":
                    version = next(rows, {}).get("pypsa_version") or ""
                else:
                    parts[table] = file.name
                    parts |= {f"{table}_{title}": f"'{title}' in {file.name}" for title in (rows.fieldnames or [])[1:]}
    return version, parts
