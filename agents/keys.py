"""How a setting is declared: once, as a typed field of a `Section`, beside the code that uses it.

    class WaitingPolicy(Section):
        timeout_s: float = key("none", "Go on after this long with the newest values at hand.", PERIOD_OR_NONE)

That is the key `timeout`, with its default as a scenario file would spell it, its entry in docs/scenario-keys.md, and
its value in seconds. The schema checks a user's keys against these declarations. This module is as light as a region's
actor needs it to be.
"""

import contextlib
import copy
import dataclasses
import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

from ..grid.inputs import InputError

_SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "\u00b5s": 1e-6,
    "\u03bcs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
}
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_BITS_PER_S = {p + unit: size for p, size in _PREFIXES.items() for unit in ("bit/s", "bps", "b/s")}
_BYTES = {p + "B": size for p, size in _PREFIXES.items()} | {"KiB": 2.0**10, "MiB": 2.0**20}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def _parse(text: Any, units: dict[str, float], example: str) -> float:
    found = _QUANTITY.fullmatch(str(text))
    if found is not None and not found[2] and float(found[1]) > 0:
        raise ValueError(f'{text} has no unit; write it like "{example}"')
    if found is not None and float(found[1]) < 0:
        raise ValueError(f"{text} is negative")
    if found is None or (found[2] and found[2] not in units) or not float(found[1]) < 1e15:
        raise ValueError(f'{text!r} is not a quantity like "{example}"')
    return float(found[1]) * units.get(found[2], 0.0)


def seconds(text: str) -> float:
    return math.inf if text == "none" else _parse(text, _SECONDS, "20ms")


def bits_per_second(text: str) -> float:
    return math.inf if text == "none" else _parse(text, _BITS_PER_S, "10Mbit/s")


def size_bytes(text: str) -> float:
    return math.inf if text == "none" else _parse(text, _BYTES, "64kB")


def metres_per_second(text: str) -> float:
    return _parse(text, {"m/s": 1.0, "km/s": 1e3, "km/ms": 1e6, "c": 299_792_458.0}, "200000km/s")


def percent(text: str) -> float:
    return _parse(text, {"%": 1.0}, "10%")


def share(text: str) -> float:
    return percent(text) / 100


def in_si_units(labels: list[Any]) -> tuple[str, list[float]] | None:
    """The unit that these labels share, as the end of a column's name, and their values in it."""
    if not any(isinstance(label, str) and label != "none" for label in labels):
        return None
    for unit, parse in {"s": seconds, "bits_per_s": bits_per_second, "bytes": size_bytes, "share": share}.items():
        with contextlib.suppress(ValueError):
            values = [x if unit == "share" and not isinstance(x, str) else parse(x) for x in labels]
            return unit, [float(f"{value:.15g}") for value in values]  # 9 ms is not quite 9 times 1e-3
    return None


Key = tuple[str | int, ...]  # such as ("network", "links", 0, "loss")
Kind = TypeVar("Kind", bound="Section")


def dotted(at: Key) -> str:
    """Entries count from 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in at).lstrip(".")


class BadKeyError(InputError):
    """Whoever knows where the key was written adds the file and the line."""

    def __init__(self, at: Key, cause: str) -> None:
        super().__init__(f"{dotted(at)}: {cause}")
        self.at = at
        self.cause = cause

    def __reduce__(self) -> tuple[Any, ...]:
        return BadKeyError, (self.at, self.cause)


@contextlib.contextmanager
def blaming(*at: str | int) -> Iterator[None]:
    """A ValueError in the block is this key's fault, unless it names a key itself."""
    try:
        yield
    except BadKeyError:
        raise
    except ValueError as error:
        raise BadKeyError(at, str(error)) from None


class Held(str):
    """A key's name for a class, a case or a table, which holds the thing itself. A name does not tell two apart."""

    value: Any

    def __new__(cls, name: str, value: Any) -> Self:
        held = super().__new__(cls, name)
        held.value = value
        return held

    def __reduce__(self) -> tuple[type[Self], tuple[str, Any]]:
        return type(self), (str(self), self.value)

    def __eq__(self, other: object) -> bool:
        return self.value is other.value if isinstance(other, Held) else str.__eq__(self, other)

    __hash__ = str.__hash__

    def __deepcopy__(self, _: object) -> Self:
        return self


def held_by(name: str) -> Any:
    """The thing itself, or else the name."""
    return name.value if isinstance(name, Held) else name


class Unit(NamedTuple):
    """For a key that is written otherwise than its field holds it."""

    parse: Callable[[Any], Any]  # raises ValueError with the cause
    suffix: str = ""  # which the field's name has, and the key's lacks


def _quantity(parse: Callable[[str], float], suffix: str, *, is_positive: bool, may_be_none: bool) -> Unit:
    """ "none" is infinite."""

    def checked(written: Any) -> float:
        if written == "none" and not may_be_none:
            raise ValueError("needs a value with its unit")
        if (value := parse(str(written))) == 0 and is_positive:
            raise ValueError("must be above zero")
        return value

    return Unit(checked, suffix)


def count_or_none(least: int) -> Unit:
    """ "none" is infinite."""

    def checked(written: Any) -> float:
        if written != "none" and not (type(written) is int and written >= least):
            raise ValueError(f'should be a whole number of at least {least}, or "none", not {written!r}')
        return math.inf if written == "none" else int(written)

    return Unit(checked)


DURATION = _quantity(seconds, "_s", is_positive=False, may_be_none=False)
DURATION_OR_NONE = _quantity(seconds, "_s", is_positive=False, may_be_none=True)
PERIOD = _quantity(seconds, "_s", is_positive=True, may_be_none=False)
PERIOD_OR_NONE = _quantity(seconds, "_s", is_positive=True, may_be_none=True)
BANDWIDTH = _quantity(bits_per_second, "_bits_per_s", is_positive=True, may_be_none=True)
SIZE = _quantity(size_bytes, "_bytes", is_positive=False, may_be_none=False)
SIZE_OR_NONE = _quantity(size_bytes, "_bytes", is_positive=False, may_be_none=True)
SPEED = _quantity(metres_per_second, "_m_per_s", is_positive=True, may_be_none=False)


class Declared(NamedTuple):
    default: Any  # as it would be written, or ... if the key is required
    description: str
    unit: Unit | None
    rules: Mapping[str, Any]  # as pydantic's `Field` takes them
    name: str = ""  # of the key
    field: str = ""
    kind: Any = None  # the field's type

    def value_of(self, written: Any) -> Any:
        return copy.copy(written) if self.unit is None or written is None else self.unit.parse(written)


def key(default: Any, description: str = "", unit: Unit | None = None, name: str = "", **rules: Any) -> Any:
    """Declare a field as a key. `name` is for a key that is not called as its field is."""
    declared = Declared(default, description, unit, rules, name)
    if default is ...:
        return dataclasses.field(metadata={"key": declared})
    return dataclasses.field(default_factory=lambda: declared.value_of(default), metadata={"key": declared})


def _declared_in(section: type["Section"]) -> dict[str, Declared]:
    """A section's own keys come before those that it inherits."""
    owners = [inspect.get_annotations(kind) for kind in section.__mro__]
    fields = {field.name: field for field in dataclasses.fields(section) if "key" in field.metadata}
    keys = {}
    for field in (fields[name] for own in owners for name in own if name in fields):
        declared: Declared = field.metadata["key"]
        name = declared.name or field.name.removesuffix(declared.unit.suffix if declared.unit else "")
        keys[name] = declared._replace(name=name, field=field.name, kind=field.type)
    return keys


@dataclass_transform(kw_only_default=True, frozen_default=True)
@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Section:
    """Each subclass is a frozen dataclass. Its `__post_init__` may refuse its keys with a ValueError.

    Two sections are equal if their values are, however those were spelt. So a section can name what is made from it.
    """

    declared: ClassVar[Mapping[str, Declared]] = {}  # by the name of the key
    written: Mapping[str, Any] = dataclasses.field(default_factory=dict, repr=False)  # the keys that were given

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
        cls.declared = _declared_in(cls)

    def by_key(self) -> dict[str, Any]:
        return {name: getattr(self, declared.field) for name, declared in self.declared.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.by_key() == other.by_key()

    def __hash__(self) -> int:
        return hash(tuple(value for value in self.by_key().values() if not isinstance(value, list | dict)))

    def text(self, name: str) -> Any:
        """A key as it was written, or as its default would be."""
        return self.written.get(name, self.declared[name].default)

    def spelt_out(self) -> dict[str, Any]:
        """Every key that has a value, as a scenario file would hold it."""
        keys = self.declared
        values = {name: self.text(name) if name in keys and keys[name].unit else v for name, v in self.by_key().items()}
        return {name: _as_written(value) for name, value in values.items() if value is not None}

    def with_defaults(self, **written: Any) -> Self:
        """For keys whose default depends on others. Those that were given stay."""
        keys = self.declared
        added = {name: value for name, value in written.items() if name not in self.written}
        values = {keys[name].field: keys[name].value_of(value) for name, value in added.items()}
        return dataclasses.replace(self, written={**self.written, **added}, **values)

    def only(self, kind: type[Kind]) -> Kind:
        """The part that it inherits from this kind, for a user that must not know the rest."""
        keys = kind.declared
        written = {name: value for name, value in self.written.items() if name in keys}
        return kind(written=written, **{declared.field: getattr(self, declared.field) for declared in keys.values()})


class Pluggable(Section):
    """It names a class, whose `Settings` add keys to the section's."""

    own: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # those keys, as they were given
    settings: Any = None  # made of them, once the class has been imported

    def by_key(self) -> dict[str, Any]:
        return {**super().by_key(), **self.own}

    def spelt_out(self) -> dict[str, Any]:
        own = {} if self.settings is None else dataclasses.asdict(self.settings)
        return {name: value for name, value in (super().spelt_out() | own).items() if value is not None}


def _as_written(value: Any) -> Any:
    if isinstance(value, Section):
        return value.spelt_out()
    if isinstance(value, dict):
        return {name: _as_written(inner) for name, inner in value.items()}
    if isinstance(value, list):
        return list(map(_as_written, value))
    return str(value) if isinstance(value, str) else value  # without the object that a name may stand for
