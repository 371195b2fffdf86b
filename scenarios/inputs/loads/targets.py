"""What a column scales: the whole grid's load, a region's or a bus's, or a generator's upper limit."""

import re
from typing import NamedTuple

WHOLE_GRID = ("all", "grid", "system", "total", "factor", "load", "load factor", "load_factor", "scale")
# The last three are a pandapower network's names for its units.
GENERATORS = ("generator", "gen", "sgen", "ext_grid", "storage")
_PLACE = re.compile(rf"(region|bus)[\s_:.#=-]*(.+)|({'|'.join(GENERATORS)})[\s_:.#=-]*(\d+)", re.I)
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
    kind: str  # "all", "region", "bus", one of GENERATORS, or "" if the text does not say
    name: str
    text: str = ""  # from which it was read, until the case has settled it

    @property
    def is_generator(self) -> bool:
        return self.kind in GENERATORS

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
