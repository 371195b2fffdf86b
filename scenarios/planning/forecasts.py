"""What a look-ahead expects of its later intervals: a second load file, or the truth with seeded errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...grid import columns as c
from ...grid.case import Array, Case
from .intervals import Series

FULL_ERROR_H = 24.0  # the lead time at which an error has its given size


@dataclass(frozen=True)
class FromFile:
    """It says the same of an interval however far ahead that is. Events are known."""

    series: Series
    base: Case

    def expected(self, actual: Case, now: int, then: int) -> Case:
        told = self.series.case_in(self.base, then - 1)
        bus, gen = actual.bus.copy(), actual.gen.copy()
        bus[:, [c.PD, c.QD]] = told.bus[:, [c.PD, c.QD]]
        gen[:, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]] = told.gen[:, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]]
        return replace(actual, bus=bus, gen=gen, constraints=told.constraints)


@dataclass(frozen=True)
class WithErrors:
    """The whole load, and each generator whose limit varies, has a random walk of its own.

    The relative error of a forecast is that walk's way from now until then. So it grows with the square root of the
    lead time, neighbouring intervals err alike, and each new forecast corrects the one before.
    """

    walks: Array  # [interval, the load and then each of those generators]
    peaks_mw: Mapping[int, float]  # by their rows

    @classmethod
    def drawn(cls, size: float, series: Series, seed: int) -> "WithErrors":
        in_time = dict(series.limits)
        if series.snapshots is not None:
            in_time |= dict(enumerate(series.snapshots.most_mw[: len(series.labels)].T))
        peaks_mw = {row: float(most.max()) for row, most in sorted(in_time.items()) if np.ptp(most) > 0 <= most.min()}
        step = size * np.sqrt(series.length_s / 3600 / FULL_ERROR_H)
        steps = np.random.default_rng([seed, len(peaks_mw)]).normal(0.0, step, (len(series.labels), 1 + len(peaks_mw)))
        return cls(steps.cumsum(axis=0), peaks_mw)

    def expected(self, actual: Case, now: int, then: int) -> Case:
        of_load, *of_units = np.maximum(1 + self.walks[then - 1] - self.walks[now - 1], 0.0).tolist()
        units = zip(self.peaks_mw.items(), of_units, strict=True)
        limits = {row: min(factor * actual.gen[row, c.PMAX], peak_mw) for (row, peak_mw), factor in units}
        return actual.with_output_limits(limits).with_load_scale(of_load)
