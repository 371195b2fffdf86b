"""A RAW file's records, by section. Sections have no names in the file, only an order that depends on the version."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

VERSIONS = range(29, 36)
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]*))\s*(,|/.*)?""")
_HEADER = re.compile(r"\s*[01]\s*[, ]\s*\d+\.?\d*\s*(?:[, /]|$)")


class RawError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@dataclass(frozen=True)
class Record:
    line: int
    fields: list[str]

    def text(self, place: int) -> str:
        return self.fields[place].strip() if place < len(self.fields) else ""

    def number(self, place: int, default: float | None = None) -> float:
        """A field that is empty or left off the end takes its default."""
        if not (text := self.text(place)) and default is not None:
            return default
        try:
            value = float(text.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise RawError(self.line, f"field {place + 1} should be a number, not {text!r}")
        return value


@dataclass(frozen=True)
class Raw:
    version: int
    base_mva: float
    sections: dict[str, list[Record]]


def _record(line: int, text: str) -> Record:
    fields, at = [], 0
    while at < len(text) and (found := _FIELD.match(text, at)):
        fields.append(found[1] or found[2] or found[3] or "")
        at = max(found.end(), at + 1)
    return Record(line, fields)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    numbered = enumerate(text.lstrip("\n").split("\n"), 1 + len(text) - len(text.lstrip("\n")))
    return ((number, line.rstrip()) for number, line in numbered if not line.lstrip().startswith("@!"))


def is_raw(text: str) -> bool:
    return bool(_HEADER.match(next(_lines(text[:2000]), (0, ""))[1]))


def _order(version: int) -> list[str]:
    names = ["bus", "load", *["fixed shunt"] * (version > 30), "generator", "branch"]
    names += [*["switching device"] * (version > 33), "transformer", "area", "two-terminal DC", "VSC DC"]
    names += [*["switched shunt"] * (version < 31), "impedance correction", "multi-terminal DC", "multi-section line"]
    names += ["zone", "inter-area transfer", "owner", "FACTS"]
    return names + ["switched shunt"] * (version > 30) + ["GNE", "induction machine"] * (version > 32)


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


def _version(line: int, text: str) -> int:
    header, named = _record(line, text), re.search(r"PSS\S*E-(\d+)", text)
    version = int(header.number(2, int(named[1]) if named else 0))
    if version not in VERSIONS:
        found = f"is of version {version}" if version else "does not give its version in the third field"
        raise RawError(line, f"this PSS/E file {found}; tieline reads {VERSIONS[0]} to {VERSIONS[-1]}")
    if header.number(0):
        raise RawError(line, "this PSS/E file holds changes to another case, and is not a whole one")
    return version


def parse(text: str) -> Raw:
    lines = list(_lines(text))
    if len(lines) < 4:
        raise RawError(1, "the file ends within its header")
    version = _version(*lines[0])
    records = [_record(number, line) for number, line in lines[3:] if line.strip() and line.strip()[0] != "/"]
    at = 0
    if version > 33 and records and not records[0].text(0).lstrip("0").isdigit():  # the system-wide section
        at = next((k + 1 for k, record in enumerate(records) if record.text(0) == "0"), 0)
    sections: dict[str, list[Record]] = {}
    for name in _order(version):
        found = sections[name] = []
        while at < len(records) and records[at].text(0) not in ("0", "Q"):
            count = 1 + _lines_after_the_first(name, records[at])
            if not 0 < count <= len(records) - at:
                raise RawError(records[at].line, f"the file ends within this {name} record")
            found += records[at : at + count]
            at += count
        if at == len(records) and "area" not in sections:
            raise RawError(lines[-1][0], f"the file ends within its {name} data")
        at += at < len(records) and records[at].text(0) == "0"
    return Raw(version, _record(*lines[0]).number(1, 100.0), sections)
