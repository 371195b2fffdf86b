"""A case, a table or a graph that a Python caller gives as an object, where a scenario file would name a file."""

import csv
import hashlib
import io
import json
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

from ...grid.files.spreadsheets import as_text

IN_MEMORY = "(in memory)"
START_TABLES = ("buses", "generators", "dc_lines")


class TableInMemory(str):
    """A table or a graph as the text of its file. Among the keys it reads as a short placeholder."""

    text: str


class TablesInMemory(str):
    """Several tables as the texts of a folder's files, by their names."""

    texts: dict[str, str]


def text_of(value: Any) -> str | None:
    return value.text if isinstance(value, TableInMemory) else None


def is_data_frame(value: Any) -> bool:
    """Or a single column of one. Importing pandas to ask would slow every command."""
    return hasattr(value, "to_csv") and hasattr(value, "index")


def frame_in_memory(frame: Any) -> TableInMemory:
    if frame.ndim == 1:
        frame = frame.to_frame("all" if frame.name is None else frame.name)
    if hasattr(frame.index, "total_seconds"):
        frame = frame.set_axis(frame.index.total_seconds().rename("seconds"))
    return _with_digest(frame.to_csv(lineterminator="\n"))


def is_result(value: Any) -> bool:
    return hasattr(value, "summary") and hasattr(value, "buses")


def start_in_memory(start: Any) -> Any:
    """A result, a dictionary of its tables, or its table of buses alone. Anything else stays as it is."""
    if is_result(start):
        start = {name: getattr(start, name) for name in START_TABLES if len(getattr(start, name))}
    elif is_data_frame(start) or isinstance(start, TableInMemory):
        start = {"buses": start}
    if not isinstance(start, Mapping) or not all(is_data_frame(one) or text_of(one) for one in start.values()):
        return start
    texts = {name: text_of(table) or frame_in_memory(table).text for name, table in start.items()}
    tables = TablesInMemory(_with_digest(json.dumps(texts)))
    tables.texts = texts
    return tables


def is_graph(value: Any) -> bool:
    """Of NetworkX."""
    return hasattr(value, "adj") and hasattr(value, "nodes")


def graph_in_memory(graph: Any) -> TableInMemory:
    import networkx

    def as_json(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    content = networkx.node_link_data(networkx.relabel_nodes(graph, str), edges="edges") | {"graph": {}}
    return _with_digest(json.dumps(content, default=as_json))


def _with_digest(text: str) -> TableInMemory:
    """Two scenarios' keys are then equal only if their texts are."""
    table = TableInMemory(f"(in memory, {hashlib.sha256(text.encode()).hexdigest()[:16]})")
    table.text = text
    return table


def is_partition(value: Any) -> bool:
    """A table, each bus's region, or each region's buses."""
    if not isinstance(value, Mapping):
        return isinstance(value, TableInMemory) or is_data_frame(value)
    by_bus = all(isinstance(bus, Real) or str(bus).isdecimal() for bus in value)
    return bool(value) and (by_bus or all(map(_is_collection, value.values())))


def _is_collection(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | Mapping)


def partition_in_memory(partition: Any) -> TableInMemory:
    if isinstance(partition, Mapping):
        text = _partition_text(partition)
    elif is_data_frame(partition) and partition.ndim == 1:
        text = partition.map(_as_label).rename("region").rename_axis("bus").to_csv(lineterminator="\n")
    else:
        text = text_of(partition) or frame_in_memory(partition.map(_as_label)).text
    return _with_digest(text)


def _as_label(cell: Any) -> Any:
    """The text is stored as a CSV file, in which a spreadsheet must not take a label for a formula."""
    return as_text(cell) if isinstance(cell, str) else cell


def _partition_text(partition: Mapping[Any, Any]) -> str:
    rows = list(partition.items())
    if all(map(_is_collection, partition.values())):
        rows = [(bus, region) for region, buses in rows for bus in buses]
    stream = io.StringIO()
    known = ((bus, _as_label(region) if region == region else None) for bus, region in rows)  # NaN is no label
    csv.writer(stream, lineterminator="\n").writerows([("bus", "region"), *known])
    return stream.getvalue()
