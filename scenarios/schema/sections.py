"""From a table of keys to the `Section` that declares them, and from the declarations to a list of all keys."""

import dataclasses
import functools
import json
import math
import re
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from ...agents.keys import BadKeyError, Declared, Key, Kind, Pluggable, Section, blaming
from ...agents.methods.catalogue import METHODS
from ...grid.inputs import nearest
from ..planning.settings import Settings
from .documents import ENTRY

_STRICT = ConfigDict(strict=True, allow_inf_nan=False)


def section_of(kind: type[Kind], given: Any, at: Key = (), top: type[Section] | None = None) -> Kind:
    """`top` is the kind of the whole document. A misspelt key is refused before what it leaves missing."""
    if not isinstance(given, dict):
        raise BadKeyError(at, f"should be a section of keys, not {given!r}")
    top = top or kind
    keys = kind.declared
    others = {name: value for name, value in given.items() if name not in keys}
    if others and not issubclass(kind, Pluggable):
        name = next(iter(others))
        raise BadKeyError((*at, name), f"unknown key. {_suggestion(name, kind, top)}")
    written = {name: value for name, value in given.items() if name in keys and value is not None}
    values = {keys[name].field: _value_of(kind, name, value, (*at, name), top) for name, value in written.items()}
    for name, declared in keys.items():
        if declared.default is ... and name not in written:
            raise BadKeyError((*at, name), "is required")
    with blaming(*at):
        return kind(written=written, **values, **({"own": others} if others else {}))


def _inner_section(declared: Declared) -> type[Section] | None:
    """Of a key that holds a section, a list of them, or one that may be absent."""
    inner = (typing.get_args(declared.kind) or [declared.kind])[0]
    return inner if isinstance(inner, type) and issubclass(inner, Section) else None


def _value_of(kind: Any, name: str, written: Any, at: Key, top: type[Section]) -> Any:
    declared = kind.declared[name]
    if declared.unit is not None:
        with blaming(*at):
            return declared.unit.parse(written)
    if (inner := _inner_section(declared)) is None:
        value = _validated(_adapter(kind, name), written, at)
        return written if isinstance(written, str) and value == written else value  # with any object that it holds
    if typing.get_origin(declared.kind) is not list:
        return section_of(inner, written, at, top)
    if not isinstance(written, list):
        raise BadKeyError(at, f"should be a valid list, not {written!r}")
    return [section_of(inner, entry, (*at, index), top) for index, entry in enumerate(written)]


@functools.cache
def _adapter(kind: Any, name: str) -> TypeAdapter[Any]:
    declared = kind.declared[name]
    checked: Any = Annotated[declared.kind, Field(**declared.rules)]
    return TypeAdapter(checked, config=_STRICT)


def _validated(adapter: TypeAdapter[Any], value: Any, at: Key) -> Any:
    """The first fault that pydantic finds is given in our words."""
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        fault = error.errors()[0]
    within = tuple(part for part in fault["loc"] if not re.match(r"constrained-|literal\[|\[key\]", str(part)))
    causes = {"missing": "is required", "value_error": fault["msg"].removeprefix("Value error, ")}
    cause = causes.get(fault["type"], f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r}")
    raise BadKeyError(at + within, cause)


def _suggestion(name: str, kind: type[Section], top: type[Section]) -> str:
    """The same key in another section if there is one, else the nearest in its own."""
    if entry := ENTRY.fullmatch(name):
        return f"'{entry[1]}' has no entry {entry[2]}; entries count from 1"
    for other, declared in top.declared.items():
        if (inner := _inner_section(declared)) and name in inner.declared:
            return f"Did you mean '{other}.{name}'?"
    if name in top.declared:
        return f"Did you mean '{name}' at the top of the file, before any section?"
    return nearest(name, kind.declared)


def own_keys(plugin: type[Any]) -> list[str]:
    """Those that a method or a filter takes as its `Settings`."""
    return [field.name for field in dataclasses.fields(plugin.Settings)]


def own_settings(plugin: type[Any], given: Mapping[str, Any], at: Key, why_unknown: Callable[[str], str]) -> Any:
    for name, value in given.items():
        if name not in own_keys(plugin):
            raise BadKeyError((*at, name), why_unknown(name))
        if isinstance(value, float) and not math.isfinite(value):
            raise BadKeyError((*at, name), "should be a finite number")
    return _validated(TypeAdapter(plugin.Settings), given, at)


def described_keys(words: list[str]) -> dict[str, str]:
    """A scenario's keys whose dotted name or description has all these words."""
    keys = dict(_descriptions(Settings, ""))
    for name, method in METHODS.items():
        for key, default in dataclasses.asdict(method.Settings()).items():
            own = f"For '{name}'" + ("." if default is None else f", by default {json.dumps(default)}.")
            keys[f"method.{key}"] = f"{keys.get(f'method.{key}', '')} {own}".strip()
    return {key: text for key, text in keys.items() if all(word.lower() in f"{key} {text}".lower() for word in words)}


def _descriptions(kind: type[Section], prefix: str) -> Iterator[tuple[str, str]]:
    for name, declared in kind.declared.items():
        if inner := _inner_section(declared):
            is_list = typing.get_origin(declared.kind) is list
            yield from _descriptions(inner, f"{prefix}{name}[N]." if is_list else f"{prefix}{name}.")
        else:
            without_links = re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", declared.description)
            default = "" if declared.default in (..., None) else f" Default: {json.dumps(declared.default)}."
            yield prefix + name, without_links + default
