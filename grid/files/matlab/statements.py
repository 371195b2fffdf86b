"""Evaluate a case file: assignments, `if`, `for`, `while` and MATPOWER's column names. Nothing else runs.

A statement that cannot be evaluated leaves what it sets `Unknown`. That refuses the file only if the case needs it.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np

from . import library, values
from .expressions import NAME, Expression, Parser, Scope, subscripts
from .values import LineError, Unknown, Unsupported, Variable

Action = Callable[[Scope], object]
Block = list[tuple[int, Action]]  # each with its line
_HEADER = re.compile(r"[ \t]*(?:(\w+|\[[\w, \t]*\])[ \t]*=)?[ \t]*[\w.-]+[ \t]*(?:\([\w, \t]*\))?")
_SUBFUNCTION = re.compile(r"^[ \t]*function\b(?:[^=\n(%]*=)?[ \t]*(\w+)", re.MULTILINE)
_EMPTY = re.compile(r"\[[ \t]*\][ \t]*(?=[;,\n%]|\Z)")
_EQUALS = re.compile("=(?!=)")
_PIECE = re.compile(
    r"""\.\.\.[^\n]*\n?|[%#][^\n]*|(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*"|[=<>~]=|\w+|.""", re.DOTALL
)
_BLOCK_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction", "else", "elseif", "function")
_WITHOUT_EFFECT = ("disp", "display", "fprintf", "printf", "warning", "format", "clc", "close", "tic", "toc")


class _Jump(Exception):
    """`return`, `break` or `continue`."""


def evaluate(text: str) -> tuple[Scope, list[str], dict[str, list[int]]]:
    """The variables at the end, the names that the file returns, and the line of each row of its literal tables."""
    program = _Program(_without_block_comments(text))
    scope: Scope = {}
    token = values.current.set(values.Budget())
    try:
        block = program.parse()
        for name in _SUBFUNCTION.findall(program.text, program.at):
            scope[name] = Unknown(LineError(program.line(), f"the case needs the function '{name}', which is not run"))
        with np.errstate(all="ignore"):
            _run(block, scope)
    except _Jump:
        pass
    except RecursionError:
        raise LineError(program.line(), "expressions are nested too deeply") from None
    except _Spent as spent:
        raise LineError(*spent.args) from None
    finally:
        values.current.reset(token)
    return scope, program.outputs, program.tables


class _Spent(Exception):
    """The budget ran out, at a line. It is no `LineError`, so that nothing on the way takes it for unknown."""


def _without_block_comments(text: str) -> str:
    if "%{" not in text:
        return text
    lines = text.split("\n")
    depth = 0
    for number, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[number] = ""
            depth -= line.strip() == "%}"
    return "\n".join(lines)


def _run(block: Block, scope: Scope) -> None:
    for line, action in block:
        try:
            values.current.get().begin_statement()
            action(scope)
        except Unsupported as error:
            raise LineError(line, str(error)) from None
        except values.OverBudget as error:
            raise _Spent(line, str(error)) from None


def _or_unknown(action: Action, line: int, sets: list[Variable]) -> Action:
    def attempt(scope: Scope) -> None:
        try:
            action(scope)
        except (Unsupported, LineError) as error:
            cause = error if isinstance(error, LineError) else LineError(line, str(error))
            for variable in sets:
                values.forget_variable(scope, variable, cause)

    return attempt


def _raising(error: Exception) -> Action:
    def fail(_: Scope) -> None:
        raise error

    return fail


def _define_constants(scope: Scope) -> None:
    for names in library.INDEX_FUNCTIONS.values():
        scope.update(names)


def _repeat(turns: Iterator[object], body: Block, scope: Scope) -> None:
    for _ in turns:
        values.current.get().begin_statement()
        try:
            _run(body, scope)
        except _Jump as jump:
            if jump.args[0] == "return":
                raise
            if jump.args[0] == "break":
                return


class _Program(Parser):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.outputs = ["mpc"]
        self.tables: dict[str, list[int]] = {}
        self._sets: list[Variable] = []  # what the statements so far assign to
        self._jumps = 0

    def parse(self) -> Block:
        """Up to the first subfunction."""
        if self._keyword(("function",)):
            if not (header := _HEADER.match(self.text, self.at)):
                raise self.error("a header such as 'function mpc = name'")
            self.at = header.end()
            self.outputs = NAME.findall(header[1] or "") or ["mpc"]
        block = self._block()
        self._keyword(("end", "endfunction"))
        if not self._keyword(("function",), consume=False) and self.at < len(self.text):
            raise self.error("the end of the file")
        self.at = self.text.rfind("\n", 0, self.at) + 1
        return block

    def _keyword(self, words: tuple[str, ...], consume: bool = True) -> str:
        while self.accept(";,\n"):
            pass
        start = self.at
        word = self.match(NAME)
        if word not in words or not consume:
            self.at = start
        return word if word in words else ""

    def _block(self) -> Block:
        block = []
        while not self._keyword(_BLOCK_ENDS, consume=False) and self.at < len(self.text):
            line = self.line()
            sets = len(self._sets)
            jumps = self._jumps
            action = self._statement()
            # If a jump may or may not have been taken, nothing that follows is known.
            block.append((line, _or_unknown(action, line, self._sets[sets:]) if jumps == self._jumps else action))
            self._end_of_statement()
        return block

    def _end_of_statement(self) -> None:
        self.skip()
        if self.text[self.at : self.at + 1] not in ";,\n":
            raise self.error("the end of the statement")

    def _statement(self) -> Action:
        if self.accept("["):
            return self._several_names()
        start = self.at
        name = self.match(NAME)
        if not name:
            raise self.error("a statement")
        if name in ("return", "break", "continue"):
            self._jumps += 1
            return _raising(_Jump(name))
        if parse := {"if": self._conditional, "for": self._for, "while": self._while}.get(name):
            return parse()
        if name == "define_constants":
            self._pass_over(start)
            return _define_constants
        return self._assignment(name, start)

    def _pass_over(self, start: int) -> str | None:
        """Go from `start` to the statement's end without parsing it, and give its text. None if it has no end."""
        depth = 0
        self.at = start
        while (piece := _PIECE.match(self.text, self.at)) and (depth or piece[0] not in (";", ",", "\n")):
            depth += (piece[0] in ("(", "[", "{")) - (piece[0] in (")", "]", "}"))
            if depth < 0 or (depth and piece[0] == "="):  # a bracket is missing, and other statements would be lost
                return None
            self.at = piece.end()
        return None if depth else self.text[start : self.at]

    def _closed_block(self, *closers: str) -> Block:
        block = self._block()
        if not self._keyword(("end", *closers)):
            raise self.error("'end'")
        return block

    def _conditional(self) -> Action:
        condition = self.expression()
        then = self._block()
        otherwise: Block = []
        if self._keyword(("elseif",)):
            otherwise = [(self.line(), self._conditional())]
        else:
            self._keyword(("else",))
            otherwise = self._closed_block("endif")
        return lambda scope: _run(then if values.is_true(condition(scope)) else otherwise, scope)

    def _for(self) -> Action:
        bracketed = self.accept("(")
        if not (name := self.match(NAME)):
            raise self.error("a name")
        self.expect("=")
        columns = self.expression()
        if bracketed:
            self.expect(")")
        self._sets.append((name,))
        body = self._closed_block("endfor")

        def turns(scope: Scope) -> Iterator[None]:
            table = values.matrix(columns(scope))
            values.allow(table.size)
            for column in table.T.copy():
                scope[name] = column[:, None]
                yield None

        return lambda scope: _repeat(turns(scope), body, scope)

    def _while(self) -> Action:
        condition = self.expression()
        body = self._closed_block("endwhile")
        return lambda scope: _repeat(iter(lambda: values.is_true(condition(scope)), False), body, scope)

    def _several_names(self) -> Action:
        names = []
        while not self.accept("]"):
            if not (name := "~" if self.accept("~") else self.match(NAME)):
                raise self.error("a name")
            names.append(name)
            self.accept(",")
        self.expect("=")
        self.skip()
        self._sets += [(name,) for name in names]
        start = self.at
        function = self.match(NAME)
        source = self._source(start)

        def assign(scope: Scope) -> None:
            found = list(library.INDEX_FUNCTIONS.get(function, {}).values())
            found = values.matrix(source(scope))[0].tolist() if function == "size" else found
            if len(found) < len(names):
                raise Unsupported(f"only size, {', '.join(library.INDEX_FUNCTIONS)} may set several names")
            scope.update(zip(names, found, strict=False))

        return assign

    def _source(self, start: int) -> Expression:
        """What stands to the right of an equals sign. If it cannot be parsed, it fails when it is evaluated."""
        try:
            self.at = start
            source = self.expression()
            self._end_of_statement()
        except LineError as error:
            if self._pass_over(start) is None:
                raise
            return _raising(error)
        return source

    def _assignment(self, name: str, start: int) -> Action:
        path = [name]
        while field := self.field():
            path.append(field)
        try:
            indices = self.arguments() if self.accept("(") else None
            self.skip()
            is_plain = bool(self.match(_EQUALS))
        except LineError:
            is_plain = False
        if not is_plain:
            return self._other_statement(tuple(path), start)
        variable = tuple(path)
        self._sets.append(variable)
        self.skip()
        deleting = indices is not None and bool(self.match(_EMPTY))
        self.row_lines = []
        source = None if deleting else self._source(self.at)
        row_lines = self.row_lines

        def assign(scope: Scope) -> None:
            if indices is None and source is not None:
                self.tables[path[-1]] = row_lines
                values.assign_variable(scope, variable, source(scope))
                return
            table = values.read_variable(scope, variable)
            where = subscripts(table, indices or [], scope)
            changed = values.put(table, where, source(scope)) if source else values.delete(table, where)
            values.update_variable(scope, variable, changed)

        return assign

    def _other_statement(self, variable: Variable, start: int) -> Action:
        """Any other call could be a script that changes the case, so it refuses the file."""
        self.at = start
        error = LineError(self.line(), f"the statement '{variable[0]} ...' is not one that tieline evaluates")
        text = self._pass_over(start)
        if (
            text is not None
            and re.match(r"[\w.]+\s*[({.].*?(?<![=<>~])=(?!=)", text)
            and variable[0] not in _WITHOUT_EFFECT
        ):
            self._sets.append(variable)  # into a cell, or an array of structs
            return _raising(error)
        if text is not None and (variable[0] in (*_WITHOUT_EFFECT, "clear") or len(variable) > 1):
            return (lambda scope: _clear(scope, text)) if variable[0] == "clear" else lambda _: None
        raise error


def _clear(scope: Scope, statement: str) -> None:
    names = NAME.findall(statement.split("%")[0])[1:]
    for name in list(scope) if names in ([], ["all"]) else names:
        if not isinstance(scope.get(name), Unknown):
            scope.pop(name, None)
