"""The one place where users' files become text, and where text is kept from passing for a spreadsheet's formula."""

import math
import re
import warnings
from pathlib import Path

from ..inputs import InputError

MAX_FILE_BYTES = 200_000_000
# The first that fits is taken, since charset_normalizer's own guess misreads short tables. Latin-1 takes the bytes that
# Windows-1252 lacks, so that the numbers of a file in any other code page are read too.
ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def too_large(label: Path | str, max_bytes: int) -> InputError:
    return InputError(f"{label}: larger than the limit of {max_bytes / 1e6:g} MB for this kind of file")


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1) if path.stat().st_size <= max_bytes else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if data is None or len(data) > max_bytes:
        raise too_large(path, max_bytes)
    return data


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES, names_matter: bool = True) -> str:
    """A text file in any usual encoding, with plain newlines and plain spaces.

    An old code page can only be guessed. Numbers and keywords are the same in all of them, so no guess is too poor
    to take, and it is worth a warning only where `names_matter`.
    """
    import charset_normalizer

    matches = charset_normalizer.from_bytes(read_bytes(path, max_bytes), cp_isolation=ENCODINGS, threshold=math.inf)
    match = min(matches, key=lambda match: ENCODINGS.index(match.encoding), default=None)
    text = "\0" if match is None else str(match)
    if match is None or "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: holds binary data or an unusual encoding; save text as UTF-8")
    if names_matter and not match.encoding.startswith("utf"):
        way_on = "if names look wrong, save the file as UTF-8"
        warnings.warn(f"{path}: read as Windows-1252; {way_on}", stacklevel=1)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")


def as_text(cell: str) -> str:
    """Prefix an apostrophe where a spreadsheet would otherwise run the cell as a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def quoted(cell: str) -> str:
    """A text cell ready to be joined into a CSV line."""
    cell = as_text(cell)
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\n\r]', cell) else cell
