"""The error that bad input raises, and the phrases that its messages share."""

import difflib
from collections.abc import Iterable

CLOSE = 0.65  # the share of their letters that two spellings have in common


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause.

    Example:
        >>> try:
        ...     tieline.Scenario("case14", regions=3, network={"latancy": "5ms"})
        ... except tieline.InputError as error:
        ...     print(error)
        network.latancy: unknown key. Did you mean 'latency'?
    """

    def __str__(self) -> str:
        return super().__str__().rstrip()  # a message may end in a hint that is empty


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the closest valid choice, if one is close."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), list(by_lower), n=1, cutoff=CLOSE)
    return f"Did you mean '{by_lower[close[0]]}'?" if close else ""


def significant(value: float, digits: int = 3) -> str:
    """To that many digits. Unlike the format `g`, it writes 400 to two digits as 400, and not as 4e+02."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:.{max(digits, 3)}g}"


def listing(items: Iterable[object], most: int = 20, between: str = ", ") -> str:
    names = [str(item) for item in items]
    return between.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
