"""A RAW file's records, by section. Sections have no names in the file, only an order that depends on the version."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

VERSIONS = range(29, 36)
SWING_BUS = 3
# A name may hold an apostrophe, so it ends at the first one that the line's end or another field follows.
_NAME = r"""'(.*?)'(?=\s*(?:[,/]|$)|\s+[-+.\d'"])|'([^']*)'|"([^"]*)\""""
_FIELD = re.compile(rf"\s*(?:{_NAME}|([^\s,/]*))\s*(?:,|/.*)?")
_HEADER = re.compile(r"\s*[01]\s*[, ]\s*\d+\.?\d*\s*(?:[, /]|$)")


class RawError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def _as_number(text: str) -> float:
    try:
        return float(text.lower().replace("d", "e"))  # Fortran writes 1D-3
    except ValueError:
        return math.nan


@dataclass(frozen=True)
class Record:
    line: int
    fields: list[str]

    def text(self, place: int) -> str:
        return self.fields[place].strip() if place < len(self.fields) else ""

    def holds_number(self, place: int) -> bool:
        return math.isfinite(_as_number(self.text(place)))

    def number(self, place: int, default: float | None = None) -> float:
        """A field that is empty or left off the end takes its default."""
        if not (text := self.text(place)) and default is not None:
            return default
        value = _as_number(text)
        if not math.isfinite(value):
            raise RawError(self.line, f"field {place + 1} should be a number, not {text!r}")
        return value


@dataclass(frozen=True)
class Raw:
    version: int
    base_mva: float
    sections: dict[str, list[Record]]
    states_version: bool


def _record(line: int, text: str) -> Record:
    fields = []
    at = 0
    while at < len(text) and (found := _FIELD.match(text, at)):
        fields.append(next(filter(None, found.groups()), ""))
        at = max(found.end(), at + 1)
    return Record(line, fields)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    numbered = enumerate(text.lstrip("\n").split("\n"), 1 + len(text) - len(text.lstrip("\n")))
    return ((number, line.rstrip()) for number, line in numbered if not line.lstrip().startswith("@!"))


def is_raw(text: str) -> bool:
    return bool(_HEADER.match(next(_lines(text[:2000]), (0, ""))[1]))


def _order(version: int) -> list[str]:
    names = ["bus", "load"]
    if version > 30:
        names.append("fixed shunt")
    names += ["generator", "branch"]
    if version > 33:
        names.append("switching device")
    names += ["transformer", "area", "two-terminal DC", "VSC DC"]
    if version <= 30:
        names.append("switched shunt")
    names += ["impedance correction", "multi-terminal DC", "multi-section line"]
    names += ["zone", "inter-area transfer", "owner", "FACTS"]
    if version > 30:
        names.append("switched shunt")
    if version > 32:
        names += ["GNE", "induction machine"]
    return names


def _lines_after_the_first(section: str, first: Record) -> int:
    """Some of them start with a zero, which would else end the section."""
    if section == "transformer":
        return 4 if first.number(2, 0) else 3
    if section == "multi-terminal DC":
        return int(sum(first.number(place, 0) for place in (1, 2, 3)))
    if section == "GNE":
        terminals = int(first.number(2, 0))
        return 1 + sum(math.ceil(first.number(3 + terminals + k, 0) / 10) for k in range(3))
    return 2 if section in ("two-terminal DC", "VSC DC") else 0


def devices(section: str, records: list[Record]) -> Iterator[list[Record]]:
    """The records of each."""
    at = 0
    while at < len(records):
        count = 1 + _lines_after_the_first(section, records[at])
        yield records[at : at + count]
        at += count


def _stated_version(header: Record, text: str) -> int | None:
    """In the third field or, before version 31 gave it that field, in the comment that PSS/E writes."""
    named = re.search(r"PSS\S*E-(\d+)", text)
    version = int(header.number(2, int(named[1]) if named else 0))
    if version and version not in VERSIONS:
        cause = f"this PSS/E file is of version {version}; tieline reads {VERSIONS[0]} to {VERSIONS[-1]}"
        raise RawError(header.line, cause)
    return version or None


def _has_layout_of_version_30(bus: Record) -> bool:
    """There a whole zone and a voltage stand where later versions have a voltage and an angle."""
    is_complete = all(bus.holds_number(place) for place in (7, 8)) and len(bus.fields) <= 11
    return is_complete and bus.number(7).is_integer() and 0.5 < bus.number(8) < 1.5


def _unstated_version(header: Record, records: list[Record], last_line: int) -> int:
    """29 or 30, whose headers have no field for the version. Of what is read, only their switched shunts differ."""
    buses = list(itertools.takewhile(lambda record: record.text(0) not in ("0", "Q"), records))
    if 2 * sum(map(_has_layout_of_version_30, buses)) <= len(buses):
        cause = "this PSS/E file does not give its version, and its buses are not laid out as in 29 or 30"
        raise RawError(header.line, f"{cause}; write the version in the third field, as in '0, 100.0, 33'")
    shunts = _sections(records, 30, last_line)["switched shunt"]
    # Version 30 has a percentage where 29 has a name.
    return 29 if any(not shunt.holds_number(5) and shunt.holds_number(6) for shunt in shunts) else 30


def parse(text: str) -> Raw:
    lines = list(_lines(text))
    if len(lines) < 4:
        raise RawError(1, "the file ends within its header")
    header = _record(*lines[0])
    last_line = lines[-1][0]
    records = [_record(number, line) for number, line in lines[3:] if line.strip() and line.strip()[0] != "/"]
    stated = _stated_version(header, lines[0][1])
    version = stated or _unstated_version(header, records, last_line)
    sections = _sections(records, version, last_line)
    # The first field is meant to mark changes to another case, but PSS/E 35 sets it on whole cases too.
    if header.number(0, 0) and not any(bus.number(3, 1) == SWING_BUS for bus in sections["bus"]):
        raise RawError(header.line, "this PSS/E file holds changes to another case, and is not a whole one")
    return Raw(version, header.number(1, 100.0), sections, states_version=stated is not None)


def _sections(records: list[Record], version: int, last_line: int) -> dict[str, list[Record]]:
    at = 0
    if version > 33 and records and not records[0].text(0).lstrip("0").isdigit():  # the system-wide section
        at = next((k + 1 for k, record in enumerate(records) if record.text(0) == "0"), 0)
    sections: dict[str, list[Record]] = {}
    for name in _order(version):
        sections[name] = []
        while at < len(records) and records[at].text(0) not in ("0", "Q"):
            count = 1 + _lines_after_the_first(name, records[at])
            if not 0 < count <= len(records) - at:
                raise RawError(records[at].line, f"the file ends within this {name} record")
            sections[name] += records[at : at + count]
            at += count
        if at == len(records) and "area" not in sections:
            raise RawError(last_line, f"the file ends within its {name} data")
        if at < len(records) and records[at].text(0) == "0":
            at += 1
    return sections
