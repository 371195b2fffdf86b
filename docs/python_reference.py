"""The reference of the Python interface, as plain Markdown from the public names' docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import griffe

import tieline

# The names of `tieline` itself, in the order in which a reader meets them.
GROUPS = {
    "Running": ("Scenario", "run", "resume", "solve", "partition", "read_case", "Study", "sweep", "InputError"),
    "Operators": ("split", "make_key", "check_operator", "operate", "merge"),
    "Stepping a run": ("Run", "Seen", "SeenRegion", "Applied"),
    "Results": ("Result", "StudyResult", "compare", "Comparison", "load", "report"),
    "Your own algorithm": (
        "Method",
        "Boundary",
        "Penalty",
        "Totals",
        "Agent",
        "Site",
        "SolveError",
        "Filter",
        "Stream",
    ),
}
_LISTS = {"parameters": "argument", "attributes": "attribute"}


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _call(name: str, value: Any) -> str:
    """With no annotations, since the docstring says what each argument may be."""
    parameters = []
    for parameter in inspect.signature(value).parameters.values():
        default = ... if callable(parameter.default) and parameter.default is not parameter.empty else parameter.default
        if parameter.name != "self":
            parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    call = name + str(inspect.Signature(parameters)).replace("=Ellipsis", "=...").replace("=<factory>", "=...")
    return textwrap.fill(call, 96, subsequent_indent="    ")


def _example(text: str) -> str:
    words, prompt, session = text.partition(">>> ")
    return f"{words}```pycon\n{prompt}{session}\n```"


def _described(docstring: str) -> Iterator[str]:
    options = {"returns_multiple_items": False, "returns_named_value": False, "warnings": False}
    for section in griffe.Docstring(docstring).parse("google", **options):
        kind = section.kind.value
        if kind == "text":
            yield section.value
        elif kind in _LISTS:
            rows = [f"| `{entry.name}` | {_one_line(entry.description)} |" for entry in section.value]
            yield "\n".join([f"| {_LISTS[kind]} | meaning |", "| --- | --- |", *rows])
        elif kind == "returns":
            yield f"**Returns:** {_one_line(section.value[0].description)}"
        elif kind == "raises":
            yield from (f"**Raises** `{one.annotation}`: {_one_line(one.description)}" for one in section.value)
        elif section.title == "Example":
            yield _example(section.value.contents)
        else:
            raise ValueError(f"no way to show the section '{section.title or kind}' of: {docstring}")


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    """The public methods and the documented properties that tieline defines, in the order of the source."""
    owners = [owner for owner in kind.__mro__ if owner.__module__.startswith("tieline")]
    for name in dict.fromkeys(name for owner in owners for name in vars(owner) if not name.startswith("_")):
        member = getattr(kind, name)
        if (inspect.isroutine(member) and callable(member)) or (isinstance(member, property) and member.__doc__):
            yield name, member


def _entry(path: str, value: Any, with_members: bool = True) -> Iterator[str]:
    name = path.rpartition(".")[2]
    yield f"### `{name}`"
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        yield f"```python\n{_call(path, value)}\n```"
    yield from _described(inspect.getdoc(value))
    if not (with_members and inspect.isclass(value)):
        return
    for member_name, member in _members(value):
        yield f"#### `{name}.{member_name}`"
        if not isinstance(member, property):
            yield f"```python\n{_call(member_name, member)}\n```"
        yield from _described(inspect.getdoc(member))


def python_reference() -> str:
    if missing := set(tieline.__all__) - {"methods", "network"} - {name for names in GROUPS.values() for name in names}:
        raise ValueError(f"add {', '.join(sorted(missing))} to a group")
    parts = [
        "# The Python interface",
        "These names are public, and every later release keeps them. Any other module may change. The examples assume\n"
        "`import tieline`. This page is made from the docstrings.",
    ]
    for title, names in GROUPS.items():
        parts.append(f"## {title}")
        parts += [part for name in names for part in _entry(f"tieline.{name}", getattr(tieline, name))]
    parts.append("## The bundled methods")
    for name in tieline.methods.__all__:  # whose members are those of `Method` or `Agent`
        parts += _entry(f"tieline.methods.{name}", getattr(tieline.methods, name), with_members=False)
    parts.append("## The simulated network")
    parts.append("These examples also assume `import random`, `import simpy` and `from tieline import network`.")
    for name in tieline.network.__all__:
        parts += _entry(f"tieline.network.{name}", getattr(tieline.network, name))
    return re.sub(r"\bdocs/([\w/-]+\.md)", r"[\1](\1)", "\n\n".join(parts)) + "\n"
