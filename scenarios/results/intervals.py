"""Means over seeds, and how sure they are."""

import math
import statistics


def mean_and_interval(values: list[float]) -> tuple[float, float, float]:
    """The mean and its 95 % interval. One value gives no interval.

    Times and counts are never negative and have long upper tails, so Student's interval is put on the logarithm of
    their mean. It then stays above zero, and reaches further up than down. Other values get the plain one.
    """
    from scipy.special import stdtrit

    if len(values) < 2:
        return (values[0] if values else math.nan), math.nan, math.nan
    mean = statistics.fmean(values)
    half = float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / math.sqrt(len(values))
    if min(values) < 0 or not mean:
        return mean, mean - half, mean + half
    return mean, mean / math.exp(half / mean), mean * math.exp(half / mean)
