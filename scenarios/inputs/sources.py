"""What a key names: a file, or an object that a Python caller gives in its place."""

import csv
import hashlib
import json
from collections.abc import Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from ...agents.keys import Held
from ...grid.files.text import as_text, read_bytes, too_large

IN_MEMORY = "(in memory)"
START_TABLES = ("buses", "generators", "dc_lines")
MOST_TABLE_BYTES = 50_000_000


class InMemory(Held):
    """An object that stands for a file. Its name has a digest of its content, and so does tell two apart."""

    __eq__ = str.__eq__
    __hash__ = str.__hash__


def in_memory(key: str, value: Any) -> Any:
    """The object as an `InMemory`, if this dotted key takes one of its kind. Anything else stays as it is.

    That holds a data frame, a dictionary of them for a start, or a graph's node-link JSON.
    """
    if isinstance(value, str):
        return value
    held: Any
    if key in ("series.loads", "grid.coordinates") and _is_data_frame(value):
        held = _own_copy(value)
    elif key == "partition.file" and is_partition(value):
        held = _own_copy(_partition_frame(value))
    elif key == "network.topology" and hasattr(value, "adj") and hasattr(value, "nodes"):
        held = _node_link_json(value)
    elif key == "method.start" and (tables := _start_tables(value)):
        held = {name: _own_copy(table) for name, table in tables.items()}
    else:
        return value
    digest = hashlib.sha256()
    for name, data in _as_files(held, "").items():
        if len(data) > MOST_TABLE_BYTES:  # a run's folder could not be read again
            raise too_large(key, MOST_TABLE_BYTES)
        digest.update(name.encode() + data)
    return InMemory(f"(in memory, {digest.hexdigest()[:16]})", held)


def stored_files(source: str, stem: str) -> dict[str, bytes]:
    """The files that hold a source, by their names below a run's `inputs`. A keyword or a bundled name has none."""
    if isinstance(source, InMemory):
        return _as_files(source.value, stem)
    path = Path(source)
    if not path.is_absolute():
        return {}
    if path.is_file():
        suffix = (
            ".txt" if stem.startswith("trace") else ".csv" if stem in ("loads", "forecast", "regions") else path.suffix
        )
        return {stem + suffix: read_bytes(path)}
    tables = (path / f"{name}.csv" for name in START_TABLES)
    return {f"{stem}/{file.name}": read_bytes(file) for file in tables if file.is_file()}


def _as_files(held: Any, stem: str) -> dict[str, bytes]:
    if isinstance(held, str):
        return {f"{stem}.json": held.encode()}
    if isinstance(held, Mapping):
        return {f"{stem}/{name}.csv": _as_csv(held[name]) for name in sorted(held)}
    return {f"{stem}.csv": _as_csv(held)}


def _as_csv(frame: Any) -> bytes:
    """All text is quoted, so that nothing in it passes for a separator or a comment."""
    frame = frame.apply(lambda cells: cells.map(as_text) if cells.dtype == object else cells).rename(columns=as_text)
    return bytes(frame.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).encode())


def _is_data_frame(value: Any) -> bool:
    """Or a single column of one. Importing pandas to ask would slow every command."""
    return hasattr(value, "to_csv") and hasattr(value, "index")


def _own_copy(frame: Any) -> Any:
    """With its index as its first columns, and with text for its titles and for whatever is no number or time."""
    import pandas

    if frame.ndim == 1:
        frame = frame.to_frame("all" if frame.name is None else frame.name)
    if hasattr(frame.index, "total_seconds"):
        frame = frame.set_axis(frame.index.total_seconds().rename("seconds"))
    titles = [*(name or "" for name in frame.index.names), *frame.columns]
    columns = []
    for _, cells in frame.reset_index(allow_duplicates=True).infer_objects().items():
        if cells.dtype.kind not in "iufM":
            texts = [str(cell).strip() for cell in cells]
            cells = pandas.Series(texts, dtype=object).mask(cells.isna(), "")
        columns.append(cells.astype(float) if cells.dtype.kind == "f" else cells)
    words = (map(str, title) if isinstance(title, tuple) else [str(title)] for title in titles)
    return pandas.concat(columns, axis=1).set_axis([" ".join(title).strip() for title in words], axis=1).copy()


def _start_tables(start: Any) -> Mapping[str, Any]:
    """Of a result, of a dictionary of its tables, or of its table of buses alone. Anything else has none."""
    if hasattr(start, "summary") and hasattr(start, "buses"):
        return {name: getattr(start, name) for name in START_TABLES if len(getattr(start, name))}
    if _is_data_frame(start):
        return {"buses": start}
    return start if isinstance(start, Mapping) and all(map(_is_data_frame, start.values())) else {}


def _node_link_json(graph: Any) -> str:
    import networkx

    def as_json(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    content = networkx.node_link_data(networkx.relabel_nodes(graph, str), edges="edges") | {"graph": {}}
    return json.dumps(content, default=as_json)


def is_partition(value: Any) -> bool:
    """A table, each bus's region, or each region's buses."""
    if not isinstance(value, Mapping):
        return isinstance(value, InMemory) or _is_data_frame(value)
    by_bus = all(isinstance(bus, Real) or str(bus).isdecimal() for bus in value)
    return bool(value) and (by_bus or all(map(_is_collection, value.values())))


def _is_collection(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | Mapping)


def _partition_frame(partition: Any) -> Any:
    import pandas

    if not isinstance(partition, Mapping):
        return partition.rename("region").rename_axis("bus") if partition.ndim == 1 else partition
    rows = list(partition.items())
    if all(map(_is_collection, partition.values())):
        rows = [(bus, region) for region, buses in rows for bus in buses]
    return pandas.DataFrame(rows, columns=["bus", "region"]).set_index("bus")
