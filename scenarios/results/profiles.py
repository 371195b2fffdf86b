"""Methods compared over many cases: Dolan and Moré's performance profile, the share solved, and the geometric mean."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...grid.case import Array
from ...grid.inputs import InputError, listing
from ..outputs import CONVERGED, FINISHED, REACHED
from ..outputs.summary import AS_MEANT, MEASURES, RUNS_COUNTED, Record, counts_for, is_success, why_no_measure

FAILURE_FACTOR = 10.0  # in the geometric mean, a failure counts as so many times the worst value solved on its case
LARGER_IS_BETTER = ("success", "within_gap", "intervals_converged")


def method_axis(axes: Sequence[str]) -> str | None:
    return next((axis for axis in axes if axis in ("method", "method.name")), None)


def _has_solved(record: Record, measure: str) -> bool:
    """A run that gives up early is cheap, so a measure of effort counts only if the run got where it was going."""
    if not counts_for(record, measure):
        return False
    if RUNS_COUNTED[measure] in (CONVERGED, FINISHED):
        return is_success(record)
    return RUNS_COUNTED[measure] == REACHED or record["status"] in AS_MEANT


class Profile(NamedTuple):
    by: str
    methods: list[Any]  # the labels on that axis
    values: Array  # [case, method], above zero, and infinite for a failure

    @property
    def ratios(self) -> Array:
        """To the best on each case."""
        best = self.values.min(axis=1, keepdims=True)
        return np.asarray(self.values / np.where(np.isfinite(best), best, 1.0))

    def table(self) -> Any:
        import pandas

        is_solved = np.isfinite(self.values)
        worst = np.where(is_solved, self.values, 0.0).max(axis=1, keepdims=True)
        charged = np.where(is_solved, self.values, FAILURE_FACTOR * worst)
        # A method that solved nothing has no mean, and must not leave the others without common cases.
        has_solved = is_solved.any(axis=0)
        are_common = is_solved[:, has_solved].all(axis=1) & has_solved.any()
        return pandas.DataFrame(
            {
                self.by: self.methods,
                "cases": len(self.values),
                "solved_share": is_solved.mean(axis=0),
                "best_share": (self.ratios == 1).mean(axis=0),
                "geometric_mean": np.where(has_solved, _geometric_means(charged[is_solved.any(axis=1)]), np.nan),
                "common_cases": are_common.sum(),
                "common_geometric_mean": np.where(has_solved, _geometric_means(self.values[are_common]), np.nan),
            }
        )


def _geometric_means(values: Array) -> Array:
    return np.asarray(np.exp(np.log(values).mean(axis=0)) if len(values) else np.full(values.shape[1], np.nan))


def profile_of(runs: Any, axes: Sequence[str], measure: str, by: str | None) -> Profile:
    """`runs` is a study's table of them. A case is a seed with one value on each axis but `by`."""
    if measure not in MEASURES:
        raise InputError(f"profile: {why_no_measure(measure)}")
    if measure in LARGER_IS_BETTER:
        raise InputError(f"profile: it ranks the smaller value first, so '{measure}' cannot have one")
    by = by or method_axis(axes)
    if by is None or by not in axes:
        raise InputError(f"by: must name the axis whose values are compared, among {listing(axes) or 'none'}")
    if runs[measure].isna().all() and runs["status"].isin(AS_MEANT).any():
        raise InputError(f"profile: no run has '{measure}'; a wall time is taken only if it is among the measures")
    runs = runs.astype(object)
    methods = list(dict.fromkeys(runs[by]))
    cases: dict[tuple[Any, ...], list[float]] = {}
    for record in runs.where(runs.notna(), None).to_dict("records"):
        case = record["seed"], *(record[axis] for axis in axes if axis != by)
        of_case = cases.setdefault(case, [np.nan] * len(methods))
        of_case[methods.index(record[by])] = abs(record[measure]) if _has_solved(record, measure) else np.inf
    values = np.array(list(cases.values()), dtype=float)
    values = values[~np.isnan(values).any(axis=1)]  # a search for a requirement tries other values for each method
    # A ratio to zero has no meaning, so a zero counts as the smallest value above it.
    least = values[np.isfinite(values) & (values > 0)].min(initial=np.inf)
    return Profile(by, methods, np.maximum(values, least if least < np.inf else np.finfo(float).tiny))
