"""Everything that users' programs can rely on, as plain data: python -m tests.interface > FILE.json.

It reads only public names and the manual, so it describes any release.
"""

import argparse
import inspect
import json
import re
import sys
from pathlib import Path

import tieline
import tieline.cli
import tieline.network

DOCS = Path(__file__).parents[1] / "docs"


def parameters(function):
    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return "function" if callable(value) else repr(value)

    return [[p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()]


def names():
    """Each public name, and each public member of a class, with its parameters if it can be called."""
    found = {}
    for module in (tieline, tieline.methods, tieline.network):
        for name in module.__all__:
            value = getattr(module, name)
            path = f"{module.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[path] = [] if is_error else parameters(value)
            for member in dir(value) if inspect.isclass(value) and not is_error else []:
                if not member.startswith("_") and not hasattr(tuple, member):
                    own = getattr(value, member)
                    found[f"{path}.{member}"] = parameters(own) if inspect.isroutine(own) and callable(own) else []
    return found


def flags():
    """Each command's flags and positional arguments, and the choices of each."""
    commands = next(a for a in tieline.cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: [
            " ".join([flag, *choice])
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
            for choice in [[], *([one] for one in action.choices or [])]
        ]
        for command, parser in commands.choices.items()
    }


def documented(page):
    """The first column of each table, and its choices, by section. Another test holds these pages to the code."""
    found = {}
    for title, body in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", (DOCS / page).read_text(encoding="utf-8"), re.M):
        for name, rest in re.findall(r"^\| `(\w+)` (.*)", body, re.M):
            choices = re.findall(r"`(\w+)`", rest.partition("One of ")[2]) + re.findall(r"`(\w+) = [\w.+-]+`", rest)
            found.setdefault(title, []).extend([name, *(f"{name} {choice}" for choice in choices)])
    return found


def bundled():
    folder = Path(tieline.__file__).parent / "scenarios"
    kinds = {"bundled": "*.toml", "profiles": "*.toml", "studies": "*.toml", "scripts": "*.py"}
    return {kind: sorted(path.stem for path in (folder / kind).glob(files)) for kind, files in kinds.items()}


def described():
    sets = {"flags": flags(), "keys": documented("scenario-keys.md"), "outputs": documented("outputs.md")}
    return {"names": names(), **sets, "bundled": bundled()}


if __name__ == "__main__":
    parts = [
        f' "{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n }"
        for part, entries in described().items()
    ]
    sys.stdout.write("{\n" + ",\n".join(parts) + "\n}\n")
