"""The regions' point in all copies of the grid, with periods or contingencies."""

from collections.abc import Sequence
from typing import NamedTuple

from ...agents.region.events import Ending
from ...agents.region.node import NodeReport
from ...grid.case import Case
from ...grid.check import CheckResult, check
from ...grid.contingencies import not_survived
from ...grid.inputs import listing
from ...grid.model import Point
from ...grid.solution import solved_case
from ...partitioning.parts import assemble
from ..planning.intervals import Interval
from ..planning.problem import Problem


class JointPoint(NamedTuple):
    point: Point
    solved: Case
    check_result: CheckResult


def joint_point(interval: Interval, reports: Sequence[NodeReport]) -> JointPoint | None:
    joint = interval.problem.joint
    if joint is None or interval.joint_partition is None:
        return None
    point = assemble(joint.grid, interval.joint_partition, [report.point for report in reports])
    solved = solved_case(joint.case, joint.grid, point)
    return JointPoint(point, solved, check(solved))


def after_other_outages(ending: Ending, problem: Problem, solved: Case) -> Ending:
    """A run has converged only if its dispatch also survives the contingencies that the regions were not given."""
    if (
        ending.status != "converged"
        or problem.security is None
        or not (failed := not_survived(solved, problem.security))
    ):
        return ending
    named = listing(outage.in_words for outage in failed)
    return Ending(
        "check_failed", f"The regions agreed, but their dispatch was not found to survive the loss of {named}"
    )
