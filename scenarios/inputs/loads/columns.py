"""A column of values: its numbers, and whether it scales the whole load, a region's, a bus's or a generator's limit."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ....grid.case import Array
from ....grid.inputs import listing
from ..tables import Column, Table, is_number

LARGEST_FACTOR = 10.0
_MW_PER_UNIT = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
WHOLE_GRID = ("all", "grid", "system", "total", "factor", "load", "load factor", "load_factor", "scale")
# The last three are a pandapower network's names for its units.
GENERATORS = ("generator", "gen", "sgen", "ext_grid", "storage")
_PLACE = re.compile(rf"(region|bus)[\s_:.#=-]*(.+)|({'|'.join(GENERATORS)})[\s_:.#=-]*(\d+)", re.I)
BOUNDS = ("at_least", "at_most")
_BOUND = re.compile(r"at[\s_](least|most)[\s:]+(.+)", re.I)  # of the constraint with that name
PLACES = ("region", "bus", "generator")  # by which a table may have a row for each time and place
_UNITS = r"[kMGT]?Wh?|[kMG]VAr?|(?:kilo|mega|giga)watts?"
# In brackets, or as a word anywhere. In "region MW" that word is a label.
_UNIT = re.compile(
    rf"[\s_]*(?:[(\[]\s*(%|{_UNITS}|p\.?u\.?)\s*[)\]]|(?<![a-z])(?<!^region )(?!W\b)({_UNITS})(?![a-z])|(%)"
    r"|(?-i:(?<=[a-z])([kMG]Wh?)(?![a-z])))",
    re.I,
)
_LOAD_WORDS = {"load", "loads", "demand", "consumption", "last", "verbrauch", "consommation", "carga", "demanda"}
_LOAD_WORDS |= {"factor", "factors", "scale", "multiplier", "profile"}
_WHOLE_WORDS = {"total", "system", "grid", "national", "actual", "overall", "hourly", "in", "net"}
# A lone column with one of these words is not taken for the load.
_OTHER_WORDS = {"wind", "solar", "pv", "hydro", "nuclear", "generation", "production", "output", "pmax", "price"}
_OTHER_WORDS |= {"prices", "lmp", "cost", "preis", "prix", "temperature", "temp", "irradiance", "frequency", "voltage"}
_OTHER_WORDS |= {"reactive", "generator", "gen", "sgen", "erzeugung", "photovoltaik", "eur", "usd", "renewables"}


class Target(NamedTuple):
    kind: str  # "all", "region", "bus", one of GENERATORS or of BOUNDS, or "" if the text does not say
    name: str
    text: str = ""  # from which it was read, until the case has settled it

    @property
    def is_generator(self) -> bool:
        return self.kind in GENERATORS

    @property
    def is_load(self) -> bool:
        return self.kind not in (*GENERATORS, *BOUNDS)

    def in_words(self) -> str:
        return "all" if self.kind == "all" else " ".join(filter(None, (self.kind, self.name)))


def unit_of(title: str) -> str:
    """In lower case, as "mw" or "%". Empty if it names none."""
    found = _UNIT.search(title)
    unit = next(filter(None, found.groups())).lower() if found else ""
    if prefixed := re.fullmatch(r"([kmg])\w+watts?", unit):
        return f"{prefixed[1]}w"
    return unit.replace(".", "")


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(f"({cell.strip('()[]')})"))


def _words(title: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", _UNIT.sub(" ", title).lower()))


def speaks_of_load(title: str) -> bool:
    return bool(_words(title) & _LOAD_WORDS) and not speaks_of_another_thing(title)


def speaks_of_the_whole_load(title: str) -> bool:
    return speaks_of_load(title) and _words(title) <= _LOAD_WORDS | _WHOLE_WORDS and not re.search(r"\d", title)


def speaks_of_another_thing(title: str) -> bool:
    return bool(_words(title) & _OTHER_WORDS)


def target_of(text: str) -> Target:
    """Of a title, or of an entry of series.columns."""
    bare = without_unit(text)
    if bare.lower() in WHOLE_GRID:
        return Target("all", bare, text)
    if found := _BOUND.fullmatch(bare):
        return Target(f"at_{found[1].lower()}", found[2], text)
    if found := _PLACE.fullmatch(bare):
        return Target((found[1] or found[3]).lower(), found[2] or found[4], text)
    return Target("", bare, text)


def without_unit(text: str) -> str:
    return _UNIT.sub("", text).strip(" _")


def unit_named(text: str) -> str | None:
    """What follows the word, in such as "generator 7_WIND_1"."""
    found = re.fullmatch(r"gen(?:erator)?\s+(.+)", text, re.I)
    return found[1] if found else None


def states_a_target(title: str) -> bool:
    return bool(target_of(title).kind)


def with_key(cause: str, key: str) -> str:
    """A message, with the line of TOML that settles it."""
    return f"{cause}\nAdd to the scenario's [series], if this is what you mean:\n    {key}"


def inline_table(texts: Mapping[str, str]) -> str:
    """In TOML."""
    entries = (f"{json.dumps(name, ensure_ascii=False)} = {json.dumps(text)}" for name, text in texts.items())
    return f"{{ {', '.join(entries)} }}"


def holds_numbers(table: Table, column: Column) -> bool:
    """And not remarks. Some of its cells may be faulty."""
    cells = [cell for cell in table.texts(column, 200) if cell]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


class Values(NamedTuple):
    numbers: Array
    in_mw: bool  # and not factors
    peak: float | None = None  # that they were divided by


class ValueKeys(NamedTuple):
    """What series.values and series.decimal_mark say of the columns that are used."""

    kinds: str | Mapping[str, str] | None
    decimal_mark: str | None
    used: Sequence[Column]
    table: Table  # up to the last row that has a time

    def require_used(self) -> None:
        names = {name for column in self.used for name in column.aliases}
        if isinstance(self.kinds, Mapping) and (unknown := [name for name in self.kinds if name not in names]):
            used = listing(dict.fromkeys(f"'{column.name}'" for column in self.used))
            raise self.table.error(
                f"series.values names '{unknown[0]}', which is not among the columns that are used: {used}"
            )

    def kind_of(self, column: Column) -> str | None:
        """One kind for all leaves alone a column that says it holds shares."""
        if isinstance(self.kinds, Mapping):
            return next((self.kinds[name] for name in column.aliases if name in self.kinds), None)
        holds_shares = column.unit in ("%", "pu") or self.table.texts(column, 1)[0].endswith("%")
        return None if holds_shares and len(self.used) > 1 else self.kinds

    def as_peak(self, column: Column) -> str:
        """The line of TOML that changes this column alone."""
        kinds = {other.name: kind for other in self.used if (kind := self.kind_of(other))} | {column.name: "peak"}
        return f"values = {inline_table(kinds)}  # its largest value becomes the case's own"


def _choices(column: Column) -> str:
    kinds = '"peak" (its largest value becomes the case\'s own), "mw", "kw", "gw", "percent" or "factors"'
    return f"say what it holds in series.values, as in {inline_table({column.name: 'KIND'})}, where KIND is {kinds}"


def read_values(column: Column, rows: int, keys: ValueKeys, is_a_bound: bool = False) -> Values:
    """Of the first `rows` rows. Unless the keys say what it holds, its unit decides. A bound is never a factor."""
    unit = column.unit
    kind = keys.kind_of(column)
    if is_a_bound and (unit == "%" or keys.table.texts(column, 1)[0].endswith("%")):
        raise keys.table.error("is in per cent, but must hold the constraint's bounds themselves", column=column)
    if is_a_bound and kind not in ("kw", "gw"):
        unit, kind = unit if unit in _MW_PER_UNIT else "mw", "mw"
    is_power_or_share = unit in (*_MW_PER_UNIT, "%", "pu", "")
    if not is_power_or_share and (kind is None or (kind == "mw" and isinstance(keys.kinds, str))):
        what = "energy" if unit.endswith("wh") else f"values in {unit.upper()}"
        raise keys.table.error(f"holds {what}, and not active power or factors; {_choices(column)}", column=column)
    if kind in ("kw", "gw", "percent"):
        unit, kind = kind.replace("percent", "%"), None
    kind = kind or ("mw" if unit in _MW_PER_UNIT else "factors")
    table = keys.table if kind == "peak" or rows == len(keys.table) else keys.table.with_rows(range(rows))
    way_on = 'set series.decimal_mark to "{other}" for the first, or to "{mark}" for the second'
    mark = keys.decimal_mark or (None if kind == "factors" else table.decimal_mark([column], way_on))
    numbers = table.numbers(column, mark, per_cent=unit == "%" and kind == "factors")
    if np.isnan(numbers[:rows]).any():
        row = int(np.isnan(numbers).argmax())
        cell = table.texts(column)[row]
        missing = "the load factor is missing" if kind == "factors" else "the value is missing"
        raise table.error(f"'{cell}' is not a number" if cell else missing, row, column)
    if kind == "mw":
        return Values(numbers * _MW_PER_UNIT.get(unit, 1.0), in_mw=True)
    if kind == "peak":
        peak = float(np.nanmax(numbers))
        if peak <= 0 and numbers[:rows].any():
            raise table.error("has no value above 0 to take as its peak", column=column)
        return Values(numbers[:rows] / (peak or 1.0), in_mw=False, peak=peak)
    if (np.abs(numbers) > LARGEST_FACTOR).any():
        row = int((np.abs(numbers) > LARGEST_FACTOR).argmax())
        cause = f"is no factor within {LARGEST_FACTOR:g} of 0, where 1 or 100% is the case's own load"
        raise table.error(f"{table.texts(column)[row]} {cause}; {_choices(column)}", row, column)
    return Values(numbers, in_mw=False)
