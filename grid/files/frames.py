"""A case as a MATPOWER struct whose tables are data frames, and back. Rows and columns go by their labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import columns as c
from ..case import Array, Case, Unheld
from ..inputs import InputError, listing, nearest
from ..side_columns import SIDE_COLUMNS, TEXTS
from ..stated_limits import as_table
from .writing import struct_of

_GEN = "bus pg qg qmax qmin vg mbase status pmax pmin pc1 pc2 qc1min qc1max qc2min qc2max"
_COLUMNS = {
    "bus": "bus type pd qd gs bs area vm va base_kv zone vmax vmin",
    "gen": f"{_GEN} ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "from_bus to_bus r x b rate_a rate_b rate_c tap shift status angmin angmax",
    "dcline": "from_bus to_bus status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1",
}
_COSTS = {"gencost": "gen", "dclinecost": "dcline"}
# In a frame's `attrs`: how many rows its table had as it was read. For costs, that is the table of their units.
_COUNT = "tieline_rows"
_HAS_Q = "tieline_has_costs_of_q"
LARGEST_LABEL = 1_000_000


def _columns(table: str, width: int) -> list[str]:
    if table in _COSTS:
        return ["model", "startup", "shutdown", "ncost", *(f"cost_{k + 1}" for k in range(width - c.COST))]
    return _COLUMNS[table].split()


def _variables(buses: Any, generators: int, width: int) -> list[str]:
    """The titles of the columns of `A`, in MATPOWER's AC layout if it is wide enough. `buses` are their labels."""
    is_ac = width >= 2 * (len(buses) + generators)
    titles = [f"{kind}_{label}" for kind in ("va", "vm")[: 1 + is_ac] for label in buses]
    titles += [f"{kind}_{row + 1}" for kind in ("pg", "qg")[: 1 + is_ac] for row in range(generators)]
    return titles + [f"z_{k + 1}" for k in range(width - len(titles))]


def as_frames(case: Case) -> dict[str, Any]:
    """Rows are numbered from 1, as scenarios name them."""
    import pandas

    def rows(table: Any) -> Any:
        return pandas.RangeIndex(1, len(table) + 1, name="row")

    struct = struct_of(case.with_unheld(*_lost_to_a_series(case)))
    struct.pop("bus_name", None)
    for name in struct.keys() & {*_COLUMNS, *_COSTS}:
        table = struct[name]
        struct[name] = pandas.DataFrame(table.copy(), rows(table), _columns(name, table.shape[1]))
        if name == "gen":
            struct[name] = struct[name].iloc[case.listed_generators].copy()
        count = len(getattr(case, _COSTS.get(name, name)))
        struct[name].attrs = {_COUNT: count, _HAS_Q: len(table) > count}
    for name in struct.keys() & {*SIDE_COLUMNS, "l", "u"}:
        struct[name] = pandas.Series(np.ravel(struct[name]).copy(), rows(struct[name]), name=name)
    if "A" in struct:
        titles = _variables(rows(case.bus), len(case.gen), struct["A"].shape[1])
        struct["A"] = pandas.DataFrame(struct["A"].copy(), rows(struct["A"]), titles)
    return struct


def _lost_to_a_series(case: Case) -> list[Unheld]:
    has = {"snapshots": case.snapshots, "ramps": case.ramps_mw_per_h, "storage": case.storage}
    lost = (name for name, part in has.items() if part is not None)
    parts = [Unheld(name, f"the tables of read_case do not hold the network's {name}", "series") for name in lost]
    if case.output_before_mw is not None and np.isfinite(case.output_before_mw).any():  # which bounds one snapshot too
        parts = [part._replace(counts_in="all") if part.name == "ramps" else part for part in parts]
    return parts


def left_out_of_frames(case: Case) -> list[str]:
    has = {
        "the elements' own names": case.naming is not None,
        "the snapshots after the first": case.snapshots is not None,
        "the ramps": case.ramps_mw_per_h is not None,
        "the storage units": case.storage is not None,
        "that its caps hold over all snapshots": bool(case.series_bounds) and case.snapshots is not None,
        "the coordinates": bool(case.places),
    }
    return [what for what, is_there in has.items() if is_there]


def without_frames(struct: Mapping[str, Any], label: str) -> dict[str, Any]:
    """The row with the label k becomes row k. One that was dropped leaves a row that is out of service."""
    try:
        return _Frames(_by_position_if_unlabelled(struct)).as_arrays()
    except ValueError as error:
        raise InputError(f"{label}: {error}") from None


def _by_position_if_unlabelled(struct: Mapping[str, Any]) -> dict[str, Any]:
    """Frames that count from 0 have lost their labels. Beside labelled ones they stay so, and are refused."""
    found = dict(struct)
    for table in _COLUMNS:
        partners = [name for name, of in (_COSTS | SIDE_COLUMNS).items() if of == table]
        partners += {"bus": ["A"], "gen": ["A"], "branch": ["if"]}.get(table, [])
        given = {name: struct[name] for name in (table, *partners) if _length(struct.get(name))}
        frames = [one for one in given.values() if hasattr(one, "reindex")]
        count = _length(given.get(table))
        halves = 2 if getattr(given.get("gencost"), "attrs", {}).get(_HAS_Q, True) else 1
        is_alike = all(_length(one) in (count, halves * count) for name, one in given.items() if name != "A")
        if is_alike and "if" not in given and all(np.array_equal(one.index, range(len(one))) for one in frames):
            found |= {name: _numbers(name, one) for name, one in given.items() if _is_ours(name, one)}
    return found


class _Frames:
    """Raises ValueError for what is faulty or ambiguous."""

    def __init__(self, struct: Mapping[str, Any]) -> None:
        self._struct = struct
        self._ours = {name: table for name, table in struct.items() if _is_ours(name, table)}
        self._labels = {}  # of the rows that each of the four tables has, in order
        self._counts = {}  # of its rows, with those that were dropped
        for name in _COLUMNS:
            if name in self._ours:
                self._labels[name] = np.sort(_labels(name, struct[name]))
            else:
                self._labels[name] = np.arange(1, 1 + _length(struct.get(name)))
            beside = (name, *(costs for costs, units in _COSTS.items() if units == name and name in self._ours))
            as_read = (self._ours[one].attrs.get(_COUNT, 0) for one in beside if one in self._ours)
            self._counts[name] = int(max(self._labels[name].max(initial=0), 0, *as_read))

    def as_arrays(self) -> dict[str, Any]:
        struct = self._struct
        arrays = {name: self._table(name) for name in _COLUMNS if name in self._ours}
        arrays |= {name: self._costs(name, units) for name, units in _COSTS.items() if _length(struct.get(name))}
        arrays |= {name: self._side_column(name) for name in SIDE_COLUMNS if name in struct}
        return {**struct, **arrays, **self._constraints()}

    def _places(self, table: str) -> Array:
        """The label of each row of the array. Buses go by their numbers, so a dropped one needs no row."""
        return self._labels[table] if table == "bus" else np.arange(1, self._counts[table] + 1)

    def _is_whole(self, table: str) -> bool:
        return len(self._labels[table]) == self._counts[table]

    def _table(self, name: str) -> Array:
        given = _numbers(name, self._ours[name].sort_index())
        if name == "bus" or not len(given):
            return given
        table = np.zeros((self._counts[name], given.shape[1]))
        # A row that stands in for a dropped one is at the first row's buses, as MATPOWER needs real ones.
        copied = {"gen": [c.GEN_BUS, c.VG], "branch": [c.F_BUS, c.T_BUS, c.BR_X], "dcline": [c.F_BUS, c.T_BUS]}[name]
        table[:, copied] = given[0, copied]
        if name == "gen":
            table[:, c.GEN_STATUS] = c.DROPPED
        table[self._labels[name] - 1] = given
        return table

    def _costs(self, name: str, units: str) -> Any:
        """Of n units, the unit k has the row k, and n + k for its Q. Rows of dropped units are passed over."""
        given = self._struct[name]
        present = self._labels[units]
        count = self._counts[units]
        if not len(present):
            return []
        table = _numbers(name, given) if name in self._ours else as_table(given)
        if table is None:
            return given  # which is refused later
        if name in self._ours and units in self._ours:
            labels = _labels(name, given)
        else:
            self._require_the_same_order(name, units)
            if self._is_whole(units):
                return table
            if len(table) != len(present):
                raise ValueError(f"'{units}' lacks rows, and '{name}' has no labels; give it one row for each unit")
            labels = present
        halves = 2 if name == "gencost" and labels.max() > count else 1
        if halves == 1 and len(labels) == 2 * len(present) and getattr(given, "attrs", {}).get(_HAS_Q):
            raise ValueError(f"'{name}' had costs of Q, and has lost their labels; generator k's is {count} + k")
        wanted = (present + count * np.arange(halves)[:, None]).ravel()
        rule = f"The row k of '{units}' has its cost in the row k" + f", and that of Q in {count} + k" * (halves - 1)
        if len(missing := np.setdiff1d(wanted, labels)):
            raise ValueError(f"'{name}' has no row with the label {listing(missing)}. {rule}")
        if labels.max() > halves * count:
            raise ValueError(f"the row {labels.max()} of '{name}' belongs to no unit. {rule}")
        costs = np.zeros((halves * count, table.shape[1]))
        costs[:, c.MODEL] = c.POLYNOMIAL
        costs[labels - 1] = table
        return costs

    def _require_the_same_order(self, name: str, units: str) -> None:
        """One of the two goes by position, so neither may have been sorted apart from the other."""
        indexes = [one.index for key in (name, units) if hasattr(one := self._struct[key], "columns")]
        is_sorted = any(index.dtype.kind in "iu" and not index.is_monotonic_increasing for index in indexes)
        moves_alike = len(indexes) == 2 and indexes[0].equals(indexes[1]) and not self._ours.keys() & {name, units}
        if is_sorted and not moves_alike:
            raise ValueError(
                f"the rows of '{units}' or '{name}' are not in the order of their labels, and one of the two goes by "
                "position, so it is not clear which cost is whose; give both as the frames of tieline.read_case"
            )

    def _side_column(self, name: str) -> Any:
        import pandas

        given = self._struct[name]
        table = SIDE_COLUMNS[name]
        if table not in self._ours and not hasattr(given, "reindex"):
            return given
        if not isinstance(given, pandas.Series):
            if _length(given) != self._counts[table]:
                raise ValueError(f"'{name}' needs an entry for each label from 1 to {self._counts[table]}")
            given = pandas.Series(list(given.to_numpy() if hasattr(given, "columns") else given))
            given.index += 1
        elif table not in self._ours:
            return given.tolist()
        _labels(name, given)
        column = given.reindex(self._labels[table]).reindex(self._places(table))
        return (column.fillna("") if name in TEXTS else column).tolist()

    def _constraints(self) -> dict[str, Any]:
        """`A`, `l` and `u`. The weights of a generator that was dropped count no more than those of one that is off."""
        if (given := self._titled_weights()) is None:
            return {}
        labels = _labels("A", given)
        own = [title for title in given.columns if str(title).startswith("z_")]
        width = 2 * (len(self._labels["bus"]) + self._counts["gen"])
        titles = _variables(self._labels["bus"], self._counts["gen"], width) + own
        if strangers := [title for title in given.columns.difference(titles) if given[title].any()]:
            raise ValueError(f"'A' has weights in the column {listing(strangers)}, which is of no bus or generator")
        rows = np.arange(1, labels.max(initial=0) + 1)
        found = {"A": given.reindex(index=rows, columns=titles).fillna(0.0).to_numpy()}
        for name, none in (("l", -np.inf), ("u", np.inf)):
            if _length(bounds := self._struct.get(name)):
                found[name] = np.full(len(rows), none)
                found[name][labels - 1] = _bounds(name, bounds, labels)
        return found

    def _titled_weights(self) -> Any:
        """`A` as a frame with our titles. None if there is none, or if it can stay the array that it is."""
        import pandas

        given: Any = self._struct.get("A")
        if hasattr(given, "columns") and any(str(title).startswith("pg_") for title in given.columns):
            return given
        if not self._ours or (matrix := as_table(given)) is None or not matrix.size:
            return None
        buses, generators = self._counts["bus"], self._counts["gen"]
        size = buses + generators
        if matrix.shape[1] in (size, 2 * size):
            titles = _variables(range(1, buses + 1), generators, matrix.shape[1])
            return pandas.DataFrame(matrix, range(1, len(matrix) + 1), titles)
        size_as_read = sum(self._ours[name].attrs.get(_COUNT, 0) for name in self._ours.keys() & {"bus", "gen"})
        if self._is_whole("bus") and self._is_whole("gen") and size_as_read in (0, size):
            return None
        raise ValueError(
            f"'A' has {matrix.shape[1]} columns, and needs {size} or {2 * size}: they go by the labels 1 to "
            f"{buses} of 'bus' and 1 to {generators} of 'gen', dropped ones too"
        )


def _bounds(name: str, given: Any, labels: Array) -> Any:
    """For these rows of `A`."""
    if hasattr(given, "reindex"):
        _labels(name, given)
        return np.ravel(given.reindex(labels).to_numpy(dtype=float, na_value=np.nan))
    bounds = as_table(given)
    if bounds is None or bounds.size != len(labels):
        raise ValueError(f"'{name}' needs a number for each of the {len(labels)} rows of 'A'")
    if (np.diff(labels) < 0).any():
        raise ValueError(f"'A' is not in the order of its labels, and '{name}' has none; give it as a series with them")
    return bounds.ravel()


def _length(table: Any) -> int:
    if isinstance(table, int | float):
        return 1
    return len(table) if hasattr(table, "__len__") and getattr(table, "ndim", None) != 0 else 0


def _is_ours(table: str, frame: Any) -> bool:
    """Frames with other programs' titles are read by position, like any array."""
    if table not in (*_COLUMNS, *_COSTS):
        return False
    titles = list(getattr(frame, "columns", ()))
    return len(set(titles) & set(_columns(table, len(titles)))) > len(titles) / 2


def _labels(name: str, frame: Any) -> Array:
    labels = frame.index.to_numpy()
    is_whole = labels.dtype.kind in "iuf" and (labels == np.floor(labels)).all()
    if len(labels) and not (is_whole and 1 <= labels.min() <= labels.max() <= LARGEST_LABEL):
        raise ValueError(
            f"the rows of '{name}' go by their labels, which must be whole numbers from 1 to {LARGEST_LABEL:,}. Keep "
            "those that read_case gave, and give a new row the next one; reset_index and ignore_index count from 0"
        )
    if frame.index.has_duplicates:
        repeated = listing(frame.index[frame.index.duplicated()].unique())
        raise ValueError(f"several rows of '{name}' have the label {repeated}; give each new row a label of its own")
    return np.asarray(labels, dtype=int)


def _numbers(name: str, frame: Any) -> Array:
    titles = list(frame.columns)
    costs = sum(str(title).startswith("cost_") for title in titles)
    wanted = _columns(name, c.COST + costs)
    if unknown := [str(title) for title in titles if title not in wanted]:
        raise ValueError(f"'{name}' has the unknown column '{unknown[0]}'. {nearest(unknown[0], wanted)}")
    if missing := [title for title in wanted if titles.count(title) != 1]:
        raise ValueError(f"'{name}' needs one column for each of {listing(missing)}")
    try:
        return np.asarray(frame[wanted].to_numpy(dtype=float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"'{name}' is not a table of real numbers: {error}") from None
