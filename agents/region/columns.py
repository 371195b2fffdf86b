"""The columns of a round's first message by name, as filters and the table of values know them."""

from collections.abc import Sequence

from ...grid.inputs import listing
from ..methods.interface import Method

GROUPS = ("values", "penalties", "check")


class Columns:
    """A row holds the method's values, its penalties, its counters, and then any voltages for the check.

    Counters are exact: no filter gets them, and they are in no group.
    """

    def __init__(self, method: Method, count: int) -> None:
        """`count` is the number of the method's own columns."""
        own = tuple(method.column_names or (f"column_{k + 1}" for k in range(count)))
        if len(own) != count:
            raise ValueError(f"column_names has {len(own)} names, but a message has {count} columns")
        voltage = ("re", "im") if method.boundary.model == "ac" else ("angle",)
        check = [f"check_{part}" for part in voltage]
        if not method.boundary.synchronous:
            check += [f"check_earlier_{part}" for part in voltage]
        self.names = own if method.boundary.continuous else (*own, *check)
        first_exact = count - method.exact_columns
        first_counter = first_exact + method.penalty_columns
        self.counters = slice(first_counter, count)
        ranges = range(first_exact), range(first_exact, first_counter), range(count, len(self.names))
        self._groups = dict(zip(GROUPS, map(list, ranges), strict=True))
        self.open = [place for places in ranges for place in places]  # all but the counters

    def places_of(self, chosen: Sequence[str]) -> list[int]:
        """Of the columns that these names and groups choose. Raises ValueError for a name that is neither."""
        known = {self.names[place]: [place] for place in self.open} | self._groups
        if unknown := [name for name in chosen if name not in known]:
            raise ValueError(
                f"'{unknown[0]}' is not among the columns and groups that a filter can take: {listing(known, 40)}"
            )
        return sorted({place for name in chosen for place in known[name]})
