"""Evaluate a case file: assignments, `if` blocks and MATPOWER's column names. Nothing else runs."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from . import values
from .expressions import NAME, Expression, LineError, Parser, Scope, subscripts
from .values import Unsupported

Statement = tuple[int, Callable[[Scope], object]]
_HEADER = re.compile(r"[ \t]*(\w+|\[[\w, \t]*\])[ \t]*=[ \t]*[\w.-]+[ \t]*(?:\([\w, \t]*\))?")
_EMPTY = re.compile(r"\[[ \t]*\]")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif")


class _Return(Exception):
    pass


def evaluate(text: str) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """The case struct that the text defines, and the line of each row of its literal tables."""
    program = _Program(_without_block_comments(text))
    scope: Scope = {"toggle_dcline": _toggle_dcline, "struct": lambda: {}}
    try:
        with np.errstate(all="ignore"):
            _run(program.parse(), scope)
    except _Return:
        pass
    except RecursionError:
        raise LineError(program.line(), "expressions are nested too deeply") from None
    if len(program.outputs) > 1:  # case format version 1 returns the tables one by one
        return {"version": "1"} | {n: scope[n] for n in program.outputs if n in scope}, program.tables
    struct = scope.get(program.outputs[0])
    if not isinstance(struct, dict):
        raise LineError(1, f"not a MATPOWER case: the file defines no struct '{program.outputs[0]}'")
    return struct, program.tables


def _toggle_dcline(struct: dict[str, Any], switch: str) -> dict[str, Any]:
    if not isinstance(switch, str) or switch.lower() not in ("on", "off"):
        raise Unsupported("toggle_dcline takes 'on' or 'off'")
    return {**struct, "dc_lines_on": switch.lower() == "on"}


def _without_block_comments(text: str) -> str:
    if "%{" not in text:
        return text
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[number] = ""
            depth -= line.strip() == "%}"
    return "\n".join(lines)


def _run(block: list[Statement], scope: Scope) -> None:
    for line, action in block:
        try:
            action(scope)
        except Unsupported as error:
            raise LineError(line, str(error)) from None


def _return(_: Scope) -> None:
    raise _Return


def _define_constants(scope: Scope) -> None:
    for names in values.INDEX_FUNCTIONS.values():
        scope.update(names)


def _with_field(struct: Any, path: list[str], change: Callable[[Any], Any]) -> Any:
    """A copy of struct with one field changed: MATLAB's structs are values."""
    if not path:
        return change(struct)
    if struct is not None and not isinstance(struct, dict):
        raise Unsupported(f"the field '{path[0]}' is set on something that is not a struct")
    fields = struct or {}
    return {**fields, path[0]: _with_field(fields.get(path[0]), path[1:], change)}


class _Program(Parser):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.outputs = ["mpc"]
        self.tables: dict[str, list[int]] = {}

    def parse(self) -> list[Statement]:
        if self._keyword(("function",)):
            if not (header := self.match(_HEADER)):
                raise self.error("a header such as 'function mpc = name'")
            self.outputs = NAME.findall(header.split("=")[0]) or ["mpc"]
        block = self._block()
        self._keyword(("end", "endfunction"))
        self._keyword(())
        if self.at < len(self.text):
            raise self.error("the end of the file")
        return block

    def _keyword(self, words: tuple[str, ...], consume: bool = True) -> str:
        while self.accept(";,\n"):
            pass
        start = self.at
        word = self.match(NAME)
        if word not in words or not consume:
            self.at = start
        return word if word in words else ""

    def _block(self) -> list[Statement]:
        block = []
        while not self._keyword(_BLOCK_ENDS, consume=False) and self.at < len(self.text):
            block.append((self.line(), self._statement()))
            if not self.accept(";,\n") and self.at < len(self.text):
                raise self.error("the end of the statement")
        return block

    def _statement(self) -> Callable[[Scope], object]:
        if self.accept("["):
            return self._column_names()
        name = self.match(NAME)
        if not name:
            raise self.error("a statement")
        if name == "if":
            return self._conditional()
        return {"return": _return, "define_constants": _define_constants}.get(name) or self._assignment(name)

    def _conditional(self) -> Callable[[Scope], object]:
        condition, then = self.expression(), self._block()
        closer, line = self._keyword(_BLOCK_ENDS), self.line()
        otherwise: list[Statement] = []
        if closer == "elseif":
            otherwise = [(line, self._conditional())]
        elif closer == "else":
            otherwise, closer = self._block(), self._keyword(("end", "endif"))
        if not closer:
            raise self.error("'end'")

        def choose(scope: Scope) -> None:
            value = values.matrix(condition(scope))
            _run(then if value.size and value.all() else otherwise, scope)

        return choose

    def _column_names(self) -> Callable[[Scope], object]:
        names = []
        while not self.accept("]"):
            if not (name := "~" if self.accept("~") else self.match(NAME)):
                raise self.error("a name")
            names.append(name)
            self.accept(",")
        self.expect("=")
        self.skip()
        numbers = values.INDEX_FUNCTIONS.get(self.match(NAME), {}).values()
        if len(numbers) < len(names):
            raise LineError(self.line(), f"only {', '.join(values.INDEX_FUNCTIONS)} may set several names")
        return lambda scope: scope.update(zip(names, numbers, strict=False))

    def _assignment(self, name: str) -> Callable[[Scope], object]:
        path = [name]
        while field := self.field():
            path.append(field)
        indices: list[Expression] | None = self.arguments() if self.accept("(") else None
        if not self.accept("="):
            raise LineError(self.line(), f"the statement '{name} ...' is not one that tieline evaluates")
        self.skip()
        deleting = indices is not None and bool(self.match(_EMPTY))
        self.row_lines = []
        source = None if deleting else self.expression()
        row_lines = self.row_lines

        def assign(scope: Scope) -> None:
            def change(old: Any) -> Any:
                if indices is None and source is not None:
                    self.tables[path[-1]] = row_lines
                    return source(scope)
                table = np.zeros((0, 0)) if old is None else old
                where = subscripts(table, indices or [], scope)
                return values.put(table, where, source(scope)) if source else values.delete(table, where)

            scope[name] = _with_field(scope.get(name), path[1:], change)

        return assign
