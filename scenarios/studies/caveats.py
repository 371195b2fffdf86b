"""What to read beside a requirement's finding: the limits that are passed there, and what no message would give."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...grid.inputs import significant
from ..assessment import baselines
from ..results.measures import MEASURES
from .requirement import Requirement
from .statistics import Record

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
    for kind in baselines.KINDS:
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
    for kind, did in baselines.KINDS.items():
        values = finding[kind]
        if all(values.get(name) is not None and values[name] <= most for name, most in requirement.at_most.items()):
            warnings.append(
                f"the target would be met with no message, had every region {did}, so it says nothing of the network"
            )
    return warnings
