"""Text in a CSV file that a spreadsheet must not take for a formula."""

import re

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def as_text(cell: str) -> str:
    """Prefix an apostrophe where a spreadsheet would otherwise run the cell as a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def quoted(cell: str) -> str:
    """A text cell ready to be joined into a CSV line."""
    cell = as_text(cell)
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\n\r]', cell) else cell
