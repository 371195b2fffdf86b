"""The coordinator. It derives the global picture from telemetry, and has no way to reach a region."""

import math
import statistics
from collections.abc import Callable

from .keys import Section, key
from .telemetry import Check, Progress, Telemetry

SNAPSHOTS_KEPT = 50  # an agent may check a solve after further ones


class GapTolerance(Section):
    """The keys of [method] that say how good a point must be for methods to be compared at it."""

    gap_percent: float = key(0.1, "The largest gap that counts as `optimal`.", name="gap_tolerance_percent", gt=0)
    price_percent: float = key(
        1.0, "The largest mean error of the prices that counts as `optimal`.", name="price_tolerance_percent", gt=0
    )
    mismatch_mva: float = key(
        1.0, "The largest mismatch of a point that counts for `seconds_to_stay`.", name="gap_mismatch_mva", gt=0
    )

    def holds(self, gap_percent: float | None, mismatch_mva: float) -> bool:
        return gap_percent is not None and abs(gap_percent) <= self.gap_percent and mismatch_mva <= self.mismatch_mva


class Coordinator:
    def __init__(
        self, regions: int, central_objective: float | None, quality: GapTolerance, publish: Callable[[Progress], None]
    ) -> None:
        self._central = central_objective
        self._quality = quality
        self._publish = publish
        self._running = set(range(regions))
        self._taken: list[dict[int, float]] = [{} for _ in range(regions)]  # when, by the snapshot's number
        self._newest = [0] * regions
        self._latest: dict[int, tuple[Check, float]] = {}
        self._open: dict[int, dict[int, tuple[Check, float]]] = {}
        self._regions = regions
        self.tolerances_met_s: float | None = None
        self.quality_met_s: float | None = None

    def listen(self, region: int, now: float, telemetry: Telemetry, stopped: bool) -> None:
        check = telemetry.check
        taken = self._taken[region]
        if telemetry.snapshot != self._newest[region]:
            self._newest[region] = telemetry.snapshot
            taken[telemetry.snapshot] = now
            taken.pop(telemetry.snapshot - SNAPSHOTS_KEPT, None)
        if check is not None:
            finding = (check, taken.get(check.number, now))
            self._latest[region] = finding
            findings = self._open.setdefault(check.number, {})
            findings[region] = finding
            if len(findings) >= len(self._running) and self._running <= findings.keys():
                self._close(check.number, self._latest | findings)
        if stopped:
            self._running.discard(region)

    def _close(self, number: int, findings: dict[int, tuple[Check, float]]) -> None:
        """Regions that have stopped, as an island may do early, count with their last finding."""
        self._open = {later: found for later, found in self._open.items() if later > number}
        if len(findings) < self._regions:
            return
        checks, times = zip(*findings.values(), strict=True)
        _, rounds, costs, mismatches, residues, within_tolerance = zip(*checks, strict=True)
        objective = math.fsum(costs)
        gap = gap_percent(objective, self._central)
        if all(within_tolerance) and self.tolerances_met_s is None:
            self.tolerances_met_s = max(times)
        if self.quality_met_s is None and self._quality.holds(gap, max(mismatches)):
            self.quality_met_s = max(times)
        self._publish(
            Progress(
                check=number,
                round=statistics.median(rounds),
                simulated_s=max(times),
                objective=objective,
                gap_percent=math.nan if gap is None else gap,
                max_mismatch_mva=max(mismatches),
                max_residue=max(residues),
                content_regions=sum(within_tolerance),
            )
        )


def gap_percent(objective: float, central_objective: float | None) -> float | None:
    return 100 * (objective - central_objective) / abs(central_objective) if central_objective else None
