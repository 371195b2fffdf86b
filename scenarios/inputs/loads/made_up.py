"""`made-up-scales`: a load that moves on every scale of time from a tenth of a second to a day. It is no measurement.

It is a formula, since no file could have both rows of milliseconds and a length of days.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas

NAME = "made-up-scales"
DAY_S = 86_400.0
PERIODS_S = np.geomspace(0.1, DAY_S, 19)
DAILY_SWING = 0.05
REGIONAL_SHARE = 0.5  # each region's own swings, against those that all share


def made_up_scales(
    step_s: float, rows: int, regions: Sequence[str], seed: int = 0, exponent: float = 0.5
) -> "pandas.DataFrame":
    """Sums of sine waves, whose sizes grow with this power of their periods. With 0.5 they are like a random walk."""
    import pandas

    rng = np.random.default_rng(seed)
    times_s = step_s * np.arange(rows)
    sizes = {"all": DAILY_SWING} | {f"region {label}": REGIONAL_SHARE * DAILY_SWING for label in regions}
    columns = {}
    for title, size in sizes.items():
        periods_s = PERIODS_S * rng.uniform(0.8, 1.25, len(PERIODS_S))  # so that no step is in time with a wave
        waves = zip(periods_s, rng.uniform(0, 2 * np.pi, len(PERIODS_S)), strict=True)
        columns[title] = 1 + size * sum(
            (period_s / DAY_S) ** exponent * np.sin(2 * np.pi * times_s / period_s + phase) for period_s, phase in waves
        )
    return pandas.DataFrame(columns)
