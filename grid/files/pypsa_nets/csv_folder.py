"""Faults in a folder's tables that PyPSA would read as other data, or refuse without naming the file."""

import csv
import difflib
import io
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import Any

import pandas

from ...inputs import InputError
from .components import attributes_of, inputs_of, inputs_with_effect

MOST_CHARACTERS_IN_A_CELL = 10**8  # the outline of a country stands in one
NEARLY_THE_SAME = 0.8  # as difflib measures the likeness of two names
_SUFFIXES_OF_TABLES = re.compile(r"(\.(csv|tsv|txt|xlsx?|ods))+$", re.IGNORECASE)
_WEIGHTINGS = ["objective", "stores", "generators", "weightings"]


def check_folder(folder: Path, empty_network: Any) -> list[str]:
    """Gives warnings of the files and columns that PyPSA passes over, and that can do no harm."""
    kinds = list(empty_network.components.values())
    warnings = _unread_files(folder, kinds)
    times = None
    if (file := folder / "snapshots.csv").is_file():
        times = _table(file)
        _unread_titles(file, times, ["snapshot", "period", "timestep", *_WEIGHTINGS], set(_WEIGHTINGS))
        _require_numbers(file, times, _WEIGHTINGS)
    for kind in kinds:
        if not (file := folder / f"{kind.list_name}.csv").is_file():
            continue
        table = _table(file)
        defaults = inputs_of(kind)
        with_effect = set(inputs_with_effect(kind))
        if "type" not in table:
            with_effect -= {"length", "num_parallel", "tap_position"}
        flags = [attribute for attribute, default in defaults.items() if isinstance(default, bool)]
        numeric = [attribute for attribute, default in defaults.items() if not isinstance(default, str | bool)]
        _require_names(file, table, attributes_of(kind))
        warnings += _unread_titles(file, table, attributes_of(kind), with_effect)
        _require_numbers(file, table, [attribute for attribute in numeric if attribute != "geometry"])
        _require_flags(file, table, [attribute for attribute in flags if attribute in with_effect])
        for attribute in attributes_of(kind):
            if (series_file := folder / f"{kind.list_name}-{attribute}.csv").is_file():
                series = _table(series_file)
                _require_a_row_for_each_time(series_file, series, times, table.iloc[:, 0].tolist())
                if attribute in with_effect:
                    _require_order(series_file, series.iloc[:, 0], times)
                    _require_numbers(series_file, series, list(series.columns[1:]))
                    _require_owners(series_file, series, file)
    return warnings


def _unread_files(folder: Path, kinds: list[Any]) -> list[str]:
    """One is refused if it seems meant as an input that the folder lacks."""
    has_effect = {"network": False, "investment_periods": False, "snapshots": True}
    for kind in kinds:
        inputs = inputs_with_effect(kind)
        has_effect[kind.list_name] = bool(inputs)
        has_effect |= {f"{kind.list_name}-{attribute}": attribute in inputs for attribute in attributes_of(kind)}
    present = {file.name for file in folder.iterdir() if file.is_file()}  # in their own case, on any file system
    warnings = []
    for name in sorted(present):
        stem = _SUFFIXES_OF_TABLES.sub("", name)
        if re.fullmatch(r"(links|processes)-[a-z_]+\d+\.csv", name):  # of a port, and further ports are refused
            continue
        if name == f"{stem}.csv" and stem in has_effect:
            if (table := f"{stem.partition('-')[0]}.csv") in present:
                continue
            if has_effect[stem]:
                raise InputError(f"{folder / name}: PyPSA would pass over it, as the folder has no {table}")
        meant = _closest(stem, list(has_effect)) if stem != name or "." not in name else None
        if meant and has_effect[meant] and f"{meant}.csv" not in present:
            way_on = f"if it is an input, save it as {meant}.csv, and otherwise move it out of the folder"
            raise InputError(f"{folder / name}: PyPSA would pass over it; {way_on}")
        if name.lower().endswith(".csv"):
            warnings.append(f"{name} has no effect: it names no table")
    return warnings


def _plain(name: str) -> str:
    """Its letters and digits, without a unit or a copy's number in brackets."""
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", name.lower())


def _closest(name: str, choices: list[str]) -> str | None:
    by_plain = {_plain(choice): choice for choice in choices}
    close = difflib.get_close_matches(_plain(name), list(by_plain), n=1, cutoff=NEARLY_THE_SAME)
    return by_plain[close[0]] if close else None


def _table(file: Path) -> Any:
    """Its cells as text, with each row's line as the index."""
    usual_limit = csv.field_size_limit(MOST_CHARACTERS_IN_A_CELL)
    try:
        lines = csv.reader(io.StringIO(file.read_text(encoding="utf-8-sig")))
        rows = {}
        for row in filter(None, lines):
            rows[lines.line_num] = row
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{file}: PyPSA reads only CSV in UTF-8: {error}") from None
    finally:
        csv.field_size_limit(usual_limit)
    if not rows:
        raise InputError(f"{file}: the file is empty")
    first = min(rows)
    header = rows.pop(first)
    if ";" in header[0] or "\t" in header[0]:
        raise InputError(f"{file}, line {first}: PyPSA reads only commas between cells, and decimal points; save it so")
    if repeated := [title for title, count in Counter(header).items() if title and count > 1]:
        raise InputError(f"{file}, line {first}: the column '{repeated[0]}' stands twice")
    for line, row in rows.items():
        if len(row) > len(header):
            raise InputError(f"{file}, line {line}: has {len(row)} cells, and the header on line {first} has fewer")
        if not row[0].strip():
            raise InputError(f"{file}, line {line}: the first cell must name the row, and is empty")
        row += [""] * (len(header) - len(row))
    return pandas.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)


def _require_names(file: Path, table: Any, attributes: list[str]) -> None:
    first, *others = table.columns
    if first != "name" and (first in attributes or "name" in others):
        raise InputError(f"{file}, line 1: the first column must hold the names, and is '{first}'")
    names = table.iloc[:, 0]
    for line, name in names[names.duplicated()].items():
        raise InputError(f"{file}, line {line}: the name '{name}' stands twice")


def _unread_titles(file: Path, table: Any, attributes: list[str], with_effect: set[str]) -> list[str]:
    """PyPSA takes any other title for a column of the user's own, and gives the attribute its default."""
    warnings = []
    for title in table.columns[1:]:
        if (meant := _closest(title, attributes)) is None or meant in table:
            continue
        is_the_same = _plain(title) == _plain(meant)
        if is_the_same and meant in with_effect:
            raise InputError(f"{file}, line 1: PyPSA would pass over the column '{title}'; call it '{meant}'")
        if is_the_same or meant in with_effect:
            warnings.append(f"the column '{title}' of {file.name} has no effect; PyPSA's attribute is '{meant}'")
    return warnings


def _require_a_row_for_each_time(file: Path, table: Any, times: Any, names: list[str]) -> None:
    if table.columns[0] in names:
        raise InputError(f"{file}, line 1: the first column must hold the snapshots, and is '{table.columns[0]}'")
    count = 1 if times is None else len(times)
    if len(table) != count:
        raise InputError(f"{file}: has {len(table)} rows, and snapshots.csv gives {count}")


def _require_order(file: Path, labels: Any, times: Any) -> None:
    """PyPSA goes by the order of the rows, whatever their first column says."""
    if times is None or len(labels) == 1:
        return
    columns = [cells for title, cells in times.items() if title not in _WEIGHTINGS]
    if any(labels.tolist() == cells.tolist() for cells in columns):
        return
    read = _as_numbers if _as_numbers(labels) else _as_times
    if not _fit(read(labels), [reading for cells in columns for reading in read(cells)]):
        way_on = "sort them, or number them from 0 if they are in order"
        raise InputError(f"{file}: its rows must be in the order of snapshots.csv, with the same times; {way_on}")


def _as_numbers(labels: Any) -> list[Any]:
    numbers = pandas.Index(pandas.to_numeric(labels, errors="coerce"))
    return [] if numbers.hasnans else [numbers]


def _as_times(labels: Any) -> list[Any]:
    """With the month first and with the day first, as far as each reads all labels."""
    readings = (pandas.to_datetime(labels, errors="coerce", utc=True, dayfirst=first) for first in (False, True))
    return [pandas.Index(times) for times in readings if not times.hasnans]


def _fit(own: list[Any], theirs: list[Any]) -> bool:
    """Both are ways to read labels. Numbers, and times such as another year's, need only be in the snapshots' order."""
    if not theirs:
        return any(labels.is_monotonic_increasing for labels in own)
    pairs = list(itertools.product(own, theirs))
    if overlapping := [(one, other) for one, other in pairs if one.dtype.kind == "M" and one.isin(other).any()]:
        return any((one == other).all() for one, other in overlapping)
    return any((one.argsort(kind="stable") == other.argsort(kind="stable")).all() for one, other in pairs)


def _require_owners(file: Path, series: Any, owners_file: Path) -> None:
    """A column for no component is refused while some component has no column, since it may be meant for that one."""
    names = pandas.read_csv(owners_file, index_col=0).index.astype(str)  # as PyPSA has them, to which 01 is 1
    titles = pandas.Index(series.columns[1:])
    strays = [title for title in titles.difference(names) if series[title].str.strip().any()]
    if strays and names.empty:
        raise InputError(f"{file}: PyPSA would pass over it, as {owners_file.name} has no rows")
    if strays and len(lacking := names.difference(titles)):
        example = _closest(strays[0], list(lacking)) or lacking[0]
        raise InputError(
            f"{file}, line 1: PyPSA would pass over the column '{strays[0]}', which is no name in {owners_file.name}; "
            f"give it such a name, as '{example}', or remove it"
        )


def _require_flags(file: Path, table: Any, titles: list[str]) -> None:
    """To PyPSA any other text is true, 'no' too. Some releases take an empty cell for false, whatever the default."""
    for title, cells in table.loc[:, table.columns.isin(titles)].items():
        spelt = cells.str.lower()
        if title != "active":
            spelt = spelt[spelt != ""]
        allowed = ["0", "1", "0.0", "1.0"] if spelt.str[:1].str.isdigit().all() else ["true", "false"]
        for line in spelt.index[~spelt.isin(allowed)]:
            raise InputError(f"{file}, line {line}: '{cells[line]}' under '{title}' must be True or False")


def _require_numbers(file: Path, table: Any, titles: list[str]) -> None:
    """An empty cell stands for PyPSA's default."""
    for title, cells in table.loc[:, table.columns.isin(titles)].items():
        others = cells[pandas.to_numeric(cells, errors="coerce").isna()]
        for line, cell in others.items():
            if cell.strip().lower() not in ("", "nan"):
                raise InputError(f"{file}, line {line}: '{cell}' under '{title}' is not a number")
