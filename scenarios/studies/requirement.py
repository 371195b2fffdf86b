"""A requirement: the worst value of one key at which a target is still met, and how sure that is."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...agents.keys import BadKeyError, Section, in_si_units, key
from ...grid.inputs import significant
from ..key_types import Probability
from ..outputs import unit_for
from ..outputs.summary import BASELINE_KINDS, MEASURES, counts_for, kept_the_old_dispatch, why_no_measure
from ..results.confidence import CONFIDENCE, distinct_runs, share_confidence
from .statistics import Record, Tally


class Requirement(Section):
    key_name: str = key(..., 'The scenario key to search, such as `"network.latency"`.', name="key")
    best: float | int | str = key(..., "Its most favourable value to try.")
    worst: float | int | str = key(..., "Its least favourable.")
    at_most: dict[str, float] = key(..., "The target: a bound for each of some measures.", min_length=1)
    share: Annotated[Probability, Field(gt=0, lt=1)] = key(0.95, "The share of seeds that must meet the target.")
    steps: int = key(32, "How finely to search: in equal ratios, or equal steps if an end is zero.", ge=1, le=1000)

    def __post_init__(self) -> None:
        for name in self.at_most.keys() - set(MEASURES):
            raise BadKeyError(("requirement", "at_most"), why_no_measure(name))

    @property
    def fewest_seeds(self) -> int:
        """That can show the share with confidence, if all of them meet the target."""
        return max(2, math.ceil(math.log(1 - CONFIDENCE) / math.log(self.share)))

    @property
    def has_whole_ends(self) -> bool:
        return all(not isinstance(end, str) and float(end).is_integer() for end in (self.best, self.worst))

    def values(self, only_whole: bool = False) -> list[Any]:
        """From the best to the worst. Raises ValueError if the ends are not two quantities of a kind."""
        given = [self.best, self.worst]
        spelt = ["0" if end == 0 and not str(other).endswith("%") else end for end, other in (given, given[::-1])]
        is_plain = not any(isinstance(end, str) for end in given)
        kind, ends = ("", given) if is_plain else in_si_units(spelt) or ("", [])
        if not ends or ends[0] == ends[1] or not all(0 <= float(end) < math.inf for end in ends):
            raise ValueError("'best' and 'worst' must be two different numbers, or quantities of one kind")
        spaced = (np.geomspace if all(ends) else np.linspace)(float(ends[0]), float(ends[1]), self.steps + 1)
        between = [round(x) if only_whole else _spelt(x, kind) for x in spaced.tolist()]
        return list(dict.fromkeys(between))

    def is_met(self, record: Record) -> bool:
        """A run with no such value, as one whose power flow has no solution, does not meet it.

        Nor does one in which every region has kept its old dispatch.
        """
        if kept_the_old_dispatch(record):
            return False
        return all(counts_for(record, name) and record[name] <= bound for name, bound in self.at_most.items())

    def tally(self, records: list[Record]) -> Tally:
        distinct = distinct_runs(records, self.at_most, is_share=True)
        return Tally(len(records), len(distinct), sum(map(self.is_met, records)))

    def in_words(self) -> str:
        bounds = " and ".join(f"{name} at most {bound:g}" for name, bound in self.at_most.items())
        return f"{bounds} in {100 * self.share:g} % of seeds"


def _spelt(value: float, kind: str) -> float | str:
    if not kind:
        return float(f"{value:.3g}")
    unit, size = unit_for(value, kind, at_least=0.9995)
    return f"{float(f'{value / size:.3g}'):g}{unit}".replace("\u00b5", "u")


class Search:
    """Bisection over the values, which takes it that a worse value never does better."""

    def __init__(self, requirement: Requirement, values: Sequence[Any]) -> None:
        self._requirement = requirement
        self._values = values
        self.tried: dict[int, Tally] = {}  # by the value's place
        self.finding: dict[str, Any] = {}
        self.records: list[Record] = []  # the runs at the limit, or else at the best value
        self._records_at: dict[int, list[Record]] = {}

    def places(self) -> Generator[int, list[Record], None]:
        """Yields each place to try, and is sent its runs."""
        share = self._requirement.share
        last = yield from self._last(lambda tally: tally.share >= share - 1e-12, len(self._values))
        sure = yield from self._last(lambda tally: tally.bounds[0] >= share, last + 1)
        tally = self.tried[max(last, 0)]
        self.records = self._records_at[max(last, 0)]
        self.finding = {
            "limit": self._values[last] if last >= 0 else None,
            "fails_at": self._values[last + 1] if last + 1 < len(self._values) else None,
            **tally._asdict(),
            "confidence": share_confidence(tally.share, tally.distinct, share),
            "sure_limit": self._values[sure] if sure >= 0 else None,
        }

    def _last(self, holds: Callable[[Tally], bool], end: int) -> Generator[int, list[Record], int]:
        """The last place before `end` at which it holds, or -1."""
        bad = min((place for place, found in self.tried.items() if place < end and not holds(found)), default=end)
        good = max((place for place in self.tried if place < bad), default=-1)
        samples = max((tally.distinct for tally in self.tried.values()), default=0)
        if samples and not holds(Tally(samples, samples, samples)):
            return -1  # too few distinct runs for any value to show it
        while bad - good > 1:
            place = (good + bad) // 2
            records = yield place
            self._records_at[place] = records
            self.tried[place] = self._requirement.tally(records)
            good, bad = (place, bad) if holds(self.tried[place]) else (good, place)
        return good


# Beyond these a violation spoils a finding: each measure's bound, and its words.
_VIOLATIONS = {
    "line_overload_percent": (0.1, "lines are overloaded by up to {} %"),
    "voltage_violation_pu": (1e-3, "voltages pass their limits by up to {} p.u."),
    "constraint_violation_mw": (0.1, "a constraint is passed by up to {} MW"),
}


def _worst(records: Sequence[Record], name: str) -> float | None:
    """None unless every run has it, since the one that lacks it may be the worst."""
    values: list[Any] = [record.get(name) for record in records]
    return None if None in values else max(values, default=None)


def beside_the_finding(requirement: Requirement, records: Sequence[Record]) -> dict[str, Any]:
    """`records` are the runs at its limit. Violations are the worst of those that meet the target."""
    met = list(filter(requirement.is_met, records))
    found: dict[str, Any] = {name: _worst(met, name) for name in _VIOLATIONS}
    for kind in BASELINE_KINDS:
        measures = [name for name in requirement.at_most if f"{kind}_{name}" in MEASURES]
        found[kind] = {name: _worst(records, f"{kind}_{name}") for name in measures}
    return found


def warnings_on(requirement: Requirement, finding: Mapping[str, Any]) -> list[str]:
    among = ", ".join(f"{axis} = {label}" for axis, label in finding["labels"].items())
    where = f"at {requirement.key_name} = {finding['limit']}" + (f" with {among}" if among else "")
    warnings = []
    for name, (most, words) in _VIOLATIONS.items():
        if finding["limit"] is not None and name not in requirement.at_most and (finding[name] or 0.0) > most:
            warnings.append(
                f"the target is met {where}, but {words.format(significant(finding[name], 2))}; add {name} to at_most"
            )
    for kind, did in BASELINE_KINDS.items():
        values = finding[kind]
        if all(values.get(name) is not None and values[name] <= most for name, most in requirement.at_most.items()):
            warnings.append(
                f"the target would be met with no message, had every region {did}, so it says nothing of the network"
            )
    return warnings
