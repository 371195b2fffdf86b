"""TOML documents: finding and reading them, and errors that point at the line."""

import contextlib
import copy
import functools
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...agents.keys import BadKeyError, Key, dotted
from ...grid.files.text import read_text
from ...grid.inputs import InputError, nearest
from ..catalogue import bundled, other_kind

FORMAT = 1
# The keys of these tables are labels, titles or names, which may hold dots.
BY_LABEL = (
    "slowdown",
    "pin",
    "coordinates",
    "columns",
    "move",
    "place",
    "values",
    "attributes",
    "coordinate_columns",
    "ramp",
    "redispatch",
    "lost_load_price",
    "generators",
    "branches",
    "dc_lines",
)
ENTRY = re.compile(r"(\w+)\[(\d+)\]")
_HEADER = re.compile(r"\s*(\[\[?)([^\]]+)\]")
_ASSIGNMENT = re.compile(r"""\s*((?:[\w.\- ]|"[^"]*"|'[^']*')+)=""")


@dataclass(frozen=True)
class Origin:
    """Where keys came from: a file, unless they were set some other way."""

    label: str = ""
    text: str = ""
    elsewhere: Mapping[Key, "Origin"] = field(default_factory=dict)

    def error(self, key: Key, cause: str) -> InputError:
        origin = next((o for k, o in self.elsewhere.items() if key[: len(k)] == k), self)
        # A profile holds the keys of [network] without that section's header.
        line = origin.line(key) or (None if origin is self else origin.line(key[1:]))
        return InputError(": ".join(filter(None, (origin.place(line), dotted(key), cause))))

    @contextlib.contextmanager
    def locating_errors(self) -> Iterator[None]:
        try:
            yield
        except BadKeyError as error:
            raise self.error(error.at, error.cause) from None

    def place(self, line: int | None) -> str:
        return self.label + (f", line {line}" if line else "")

    def line(self, key: Key) -> int | None:
        """The line that names the longest start of this key."""
        table: Key = ()
        seen: dict[Key, int] = {}
        best = None
        best_length = 0
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.match(line):
                here = _parts(header[2])
                table = here
                if header[1] == "[[":
                    seen[table] = seen.get(table, -1) + 1
                    here = (*table, seen[table])
                    table = here
            elif assignment := _ASSIGNMENT.match(line):
                here = table + _parts(assignment[1])
            else:
                continue
            if key[: len(here)] == here and len(here) > best_length:
                best = number
                best_length = len(here)
        return best


def _parts(name: str) -> Key:
    return tuple(part.strip(" \"'") for part in name.split("."))


def read_document(kind: str, name: str | Path, folder: Path = Path()) -> tuple[dict[str, Any], Origin, Path]:
    """A file or a bundled name: its content, its origin, and the folder that its paths start from."""
    path = folder / name
    if not path.is_file():
        if str(name).lower() not in bundled(kind):
            hint = other_kind(str(name), kind) or ("" if path.suffix else nearest(str(name), bundled(kind)))
            raise InputError(f"{name}: neither a file nor a bundled {kind}. {hint}".strip())
        path = bundled(kind)[str(name).lower()]
    elif path.suffix not in (".toml", "") and (hint := other_kind(str(name), kind)):
        raise InputError(f"{name}: not a {kind}. {hint}")
    text = read_text(path, 5_000_000)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    origin = Origin(str(path), text)
    if not content:
        raise InputError(f"{path}: the file holds no keys")
    if (version := content.pop("format", FORMAT)) not in (FORMAT, str(FORMAT)):
        raise origin.error(("format",), f"this tieline reads format {FORMAT}, not {version!r}")
    return content, origin, path.absolute().parent


def _syntax_hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1].split("#")[0] if found else ""
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return '. Use straight quotes (") in place of curly ones'
    if "\\" in line:
        return ". Write a path with forward slashes, or in single quotes"
    if re.search(r"=\s*\d+,\d", line):
        return ". Write numbers with a decimal point and no commas"
    return '. Text and quantities need quotes, as in "20ms"' if re.search(r"=\s*[\d.]*\s*[A-Za-z]", line) else ""


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with changes, whose keys may be dotted, laid over it. A value of None removes a key.

    `links[1]` is the first entry of that list. With no such entry it stays a key of its own, for a later base.
    """
    result = dict(base)
    for path, value in changes.items():
        name, _, rest = str(path).partition(".")
        entry = ENTRY.fullmatch(name)
        entries = result.get(entry[1]) if entry else None
        if entry and isinstance(entries, list) and 0 < int(entry[2]) <= len(entries):
            at = int(entry[2]) - 1
            changed = merged({"entry": entries[at]}, {f"entry.{rest}" if rest else "entry": value})
            result[entry[1]] = [*entries[:at], *changed.values(), *entries[at + 1 :]]
        elif rest or (isinstance(value, Mapping) and name != "case"):
            inner = result.get(name)
            change = {rest: value} if rest else value
            inner = inner if isinstance(inner, dict) else {}
            result[name] = inner | {str(k): v for k, v in change.items()} if name in BY_LABEL else merged(inner, change)
        elif value is None:
            result.pop(name, None)
        else:
            result[name] = value if name == "case" else copy.deepcopy(value)
    return result


@functools.cache
def bundled_descriptions(kind: str) -> dict[str, str]:
    return {name: read_document(kind, path)[0]["description"] for name, path in bundled(kind).items()}
