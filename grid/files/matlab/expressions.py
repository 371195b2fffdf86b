"""Parse MATLAB expressions into closures over a dictionary of variables."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from . import library, values
from .values import Cells, LineError, Unsupported

Scope = dict[str, Any]
Expression = Callable[[Scope], Any]

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_SPACE = re.compile(r"(?:[ \t\f]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]++(?=[;\n%\]])")
_FIELD = re.compile(r"\.([A-Za-z]\w*)", re.ASCII)
_TRANSPOSE = re.compile(r"\.?'")
_POWER = re.compile(r"\.?\^")
_UNARY = re.compile(r"[-+]|~(?!=)")
_COLON = re.compile(":")
_LONE_COLON = re.compile(r":(?=[ \t]*[,)])")
_LEVELS = [
    *map(re.compile, (r"\|\|", "&&", r"\|(?!\|)", "&(?!&)", "[=~<>]=|[<>]")),
    _COLON,
    *map(re.compile, ("[-+]", r"\.?[*/]")),
]


def _constant(value: Any) -> Expression:
    return lambda _: value


def _apply(function: Callable[..., Any], *operands: Expression) -> Expression:
    return lambda scope: function(*(operand(scope) for operand in operands))


def _either(decisive: bool, left: Expression, right: Expression) -> Expression:
    """`||` and `&&`, which look to the right only if they must."""
    return lambda scope: decisive if values.is_true(left(scope)) == decisive else values.is_true(right(scope))


def _field(struct: Any, name: str) -> Any:
    if not isinstance(struct, dict) or name not in struct:
        raise Unsupported(f"the field '{name}' is not defined here")
    return values.known(struct[name])


def _variable(name: str) -> Expression:
    def look_up(scope: Scope) -> Any:
        for known in (scope, library.CONSTANTS, library.FUNCTIONS):
            if name in known:
                return values.known(known[name])
        raise Unsupported(f"'{name}' is neither defined nor among the functions that tieline evaluates")

    return look_up


def subscripts(target: Any, arguments: list[Expression], scope: Scope) -> list[Any]:
    """Evaluate indices, with `end` bound to the target's extent along each."""
    shape = values.matrix(target).shape
    ends = shape if len(arguments) == 2 else [shape[0] * shape[1]] * len(arguments)
    outer = scope.get("end")
    found = []
    for argument, end in zip(arguments, ends, strict=True):
        scope["end"] = float(end)
        found.append(argument(scope))
    scope["end"] = outer
    return found


def _call(callee: Expression, arguments: list[Expression]) -> Expression:
    def call(scope: Scope) -> Any:
        target = callee(scope)
        if not callable(target):
            return values.take(target, subscripts(target, arguments, scope)) if arguments else target
        try:
            return target(*(argument(scope) for argument in arguments))
        except (TypeError, ValueError, OverflowError):
            raise Unsupported("a function is called with arguments that are not supported") from None

    return call


class Parser:
    """A cursor over the text. Within brackets, spaces separate elements as they do in MATLAB."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.row_lines: list[int] = []  # where each row of the latest matrix starts
        self._counted = 0
        self._line = 1

    def line(self) -> int:
        if self.at < self._counted:
            self._counted = 0
            self._line = 1
        self._line += self.text.count("\n", self._counted, self.at)
        self._counted = self.at
        return self._line

    def error(self, expected: str) -> LineError:
        found = self.text[self.at : self.at + 30].split("\n")[0].strip()
        ending = "the end of the line" if self.at < len(self.text) else "the end of the file"
        return LineError(self.line(), f"expected {expected}, found {repr(found) if found else ending}")

    def match(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self.text, self.at)
        if found is None:
            return ""
        self.at = found.end()
        return found.group()

    def skip(self) -> bool:
        return bool(self.match(_SPACE))

    def accept(self, symbols: str) -> bool:
        """Consume the next character if it is one of `symbols`."""
        self.skip()
        found = self.at < len(self.text) and self.text[self.at] in symbols
        self.at += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.error(f"'{symbol}'")

    def field(self) -> str:
        return self.match(_FIELD)[1:]

    def expression(self, bracketed: bool = False, level: int = 0) -> Expression:
        if level == len(_LEVELS):
            return self._unary(bracketed)
        operands = [self.expression(bracketed, level + 1)]
        while operator := self._operator(_LEVELS[level], bracketed):
            operands.append(self.expression(bracketed, level + 1))
            if operator in ("||", "&&"):
                operands = [_either(operator == "||", *operands)]
            elif operator != ":":
                operands = [_apply(values.binary, _constant(operator), *operands)]
        if len(operands) > 3:
            raise self.error("at most two colons in a range")
        return operands[0] if len(operands) == 1 else _apply(values.span, *operands)

    def _operator(self, pattern: re.Pattern[str], bracketed: bool) -> str:
        start = self.at
        spaced = self.skip()
        operator = self.match(pattern)
        is_sign = bracketed and spaced and operator in ("+", "-") and not self.skip()
        if not operator or is_sign:
            self.at = start
            return ""
        return operator

    def _unary(self, bracketed: bool, exponent: bool = False) -> Expression:
        self.skip()
        if sign := self.match(_UNARY):
            operator = "==" if sign == "~" else sign
            return _apply(values.binary, _constant(operator), _constant(0), self._unary(bracketed, exponent))
        value = self._postfix(bracketed)
        while not exponent and (operator := self._operator(_POWER, bracketed)):
            value = _apply(values.binary, _constant(operator), value, self._unary(bracketed, exponent=True))
        return value

    def _postfix(self, bracketed: bool) -> Expression:
        value = self._primary()
        while True:
            if not bracketed:
                self.skip()
            if self.text.startswith("(", self.at):
                self.at += 1
                value = _call(value, self.arguments())
            elif name := self.field():
                value = _apply(_field, value, _constant(name))
            elif self.match(_TRANSPOSE):
                value = _apply(lambda v: v if isinstance(v, list) else values.matrix(v).T, value)
            else:
                return value

    def arguments(self) -> list[Expression]:
        """What follows an opening parenthesis. A lone colon evaluates to None."""
        found: list[Expression] = []
        while not self.accept(")"):
            if found:
                self.expect(",")
                self.skip()
            found.append(_constant(None) if self.match(_LONE_COLON) else self.expression())
        return found

    def _primary(self) -> Expression:
        if number := self.match(_NUMBER):
            if NAME.match(self.text, self.at):
                raise self.error(f"a separator after the number {number}")
            return _constant(float(number.lower().replace("d", "e")))
        if text := self.match(_STRING):
            return _constant(text[1:-1].replace(text[0] * 2, text[0]))
        if name := self.match(NAME):
            return _variable(name)
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.accept("["):
            return self._matrix()
        if self.accept("{"):
            rows = [row for _, row in self._rows("}")]
            return lambda scope: Cells([[cell(scope) if callable(cell) else cell for cell in row] for row in rows])
        raise self.error("a number or an expression")

    def _rows(self, closer: str) -> list[tuple[int, list[Any]]]:
        """Rows with their lines. A row is all floats, which is the fast and usual case, or all closures."""
        opened = self.line()
        rows: list[tuple[int, list[Any]]] = []
        while True:
            while self.accept(";\n"):
                pass
            if self.accept(closer):
                return rows
            if self.at >= len(self.text):
                raise LineError(opened, f"the table that starts here has no closing '{closer}'")
            line = self.line()
            start = self.at
            try:
                row: list[Any] = list(map(float, self.match(_PLAIN_ROW).replace(",", " ").split()))
            except ValueError:
                row = []
            if not row:
                self.at = start
                while self.text[self.at : self.at + 1] not in (";", "\n", closer, ""):
                    row.append(self.expression(bracketed=True))
                    before = self.at
                    self.accept(",")
                    self.skip()
                    if self.at == before and self.text[before : before + 1] not in (";", "\n", closer, ""):
                        raise self.error(f"a space, a comma or '{closer}'")
            rows.append((line, row))

    def _matrix(self) -> Expression:
        rows = self._rows("]")
        self.row_lines = [line for line, _ in rows]

        def evaluate(scope: Scope) -> Any:
            blocks = []
            for line, row in rows:
                try:
                    plain = not callable(row[0])
                    block = np.array([row]) if plain else values.concatenate([e(scope) for e in row], 1)
                except Unsupported as error:
                    raise LineError(line, str(error)) from None
                if block.size:
                    blocks.append(block)
                    if block.shape[1] != blocks[0].shape[1]:
                        first = f"the first row (line {rows[0][0]}) has {blocks[0].shape[1]}"
                        raise LineError(line, f"this row has {block.shape[1]} columns, but {first}")
            return values.concatenate(blocks, 0)

        return evaluate
