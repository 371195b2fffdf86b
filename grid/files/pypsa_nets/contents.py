"""What a saved network holds that the installed PyPSA may drop without a word, because a newer one wrote it."""

import csv
import re
from pathlib import Path
from typing import Any

from ...inputs import InputError, listing
from .attributes import FOLLOWED_RELEASE, attributes_of, release_of

# PyPSA stores these with every network, though they are no attributes of a component.
_OF_EVERY_NETWORK = r"snapshots.*|investment_periods.*|scenario.*|(lines|shunt_impedances)_v_nom|sub_networks_obj"
_OF_FURTHER_PORTS = r"(links|processes)_(t_)?(bus|efficiency|rate|p|delay|cyclic_delay)\d+"


def refuse_curves_and_the_unknown(path: Path, label: str, empty_network: Any) -> None:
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
