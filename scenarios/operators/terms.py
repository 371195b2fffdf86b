"""What two neighbours tell each other on joining, and the first thing in which they differ."""

import math
from importlib.metadata import version

from pydantic import BaseModel, FiniteFloat, ValidationError

from ...agents.hosts.sockets import joining
from ..planning.series import begin_together
from .own_grid import TieData

PROTOCOL = 1
MOST_CHARACTERS = 200  # of a neighbour's text, in a message


class Terms(BaseModel, frozen=True):
    protocol: int = PROTOCOL
    release: str = version("tieline")  # a method's rules, and so its messages, may differ between releases
    process: str  # new each time that the operator is started
    is_checking: bool
    settings: dict[str, str]
    ties: dict[str, TieData]
    first_time: tuple[FiniteFloat, str] | None = None  # as `OwnGrid` has it
    refused: dict[str, str] = {}  # each process of the neighbour's that has sent something malformed, and what


def read_terms(theirs: joining.Terms) -> Terms:
    """Raises ValueError with the cause."""
    if theirs.get("protocol") != PROTOCOL:
        raise ValueError(_differs("the protocol's version", PROTOCOL, theirs.get("protocol")))
    try:
        return Terms.model_validate(theirs)
    except ValidationError:
        raise ValueError("its greeting is malformed") from None


def _differs(what: str, ours: object, theirs: object) -> str:
    here, there = (f"{value:.12g}" if isinstance(value, float) else str(value) for value in (ours, theirs))
    return f"{what[:MOST_CHARACTERS]} is {here} here, and {there[:MOST_CHARACTERS]} there"


def require_the_same(ours: Terms, theirs: Terms) -> None:
    """Raises ValueError with the cause."""
    if ours.process in theirs.refused:
        raise ValueError(f"it has had something malformed from here: {theirs.refused[ours.process][:MOST_CHARACTERS]}")
    if theirs.process in ours.refused:
        raise ValueError(f"it has sent something malformed: {ours.refused[theirs.process]}")
    here, there = _flat(ours), _flat(theirs)
    for name in here | there:
        one, other = here.get(name, "not there"), there.get(name, "not there")
        are_numbers = isinstance(one, float) and isinstance(other, float)
        if one != other and not (are_numbers and math.isclose(float(one), float(other), rel_tol=1e-9)):
            raise ValueError(_differs(name, one, other))
    if ours.first_time and theirs.first_time and not begin_together(ours.first_time[0], theirs.first_time[0]):
        cause = _differs("the first time of the load file", ours.first_time[1], theirs.first_time[1])
        raise ValueError(f"{cause}. If that is one moment in two time zones, write the times with their offsets")


def _flat(terms: Terms) -> TieData:
    of_ties = {f"on {tie}, {name}": value for tie, data in terms.ties.items() for name, value in data.items()}
    return {"the release of tieline": terms.release, **terms.settings, **of_ties}
