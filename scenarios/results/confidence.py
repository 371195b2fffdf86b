"""A combination's figures over its seeds, and how sure they are. Tables, plots and requirements all take them here.

A mean is over all of a combination's runs, or there is none. Seeds that give the same run are one sample.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..outputs.summary import COUNTING_KEYS, Record, counts_for

CONFIDENCE = 0.95
_SHARES = ("success", "within_gap")
_FINAL_POINT = ("status", "objective", "max_mismatch_mva")
_TIME_LIMITS = ("deadline_seconds", "interval_seconds")
KEYS_READ = ("partition_id", "outcome_id", *COUNTING_KEYS, *_FINAL_POINT, *_TIME_LIMITS)  # beside the measure


class Estimate(NamedTuple):
    mean: float
    low: float  # and `high`: the ends of its 95 % interval
    high: float
    runs: int  # that give the measure
    distinct: int  # of those: the samples behind the interval


def estimate(records: Sequence[Record], measure: str) -> Estimate:
    """`records` are one combination's runs. A mean of only those that gave the measure would flatter it."""
    counted = [record for record in records if counts_for(record, measure)]
    samples = [record[measure] for record in distinct_runs(counted, [measure], is_share=measure in _SHARES)]
    if len(counted) < len(records):
        return Estimate(math.nan, math.nan, math.nan, len(counted), len(samples))
    mean = statistics.fmean(record[measure] for record in records)
    if measure in _SHARES:
        low, high = share_bounds(mean, len(samples), confidence=(1 + CONFIDENCE) / 2)
    else:
        low, high = interval(mean, samples)
    return Estimate(mean if len(samples) > 1 else samples[0], low, high, len(counted), len(samples))


def distinct_runs(records: Sequence[Record], measures: Collection[str], is_share: bool) -> list[Record]:
    """The runs on one partition are one sample if all reach the very same point, with the same values of the measures.

    If they do not, something random bears on them, and each is a sample. Before a deadline, each run whose timing
    differs is a trial of its own for a share, even where all of them pass.
    """
    by_partition = defaultdict(list)
    for record in records:
        by_partition[record.get("partition_id")].append(record)
    is_a_race = is_share and any(record.get(key) is not None for record in records for key in _TIME_LIMITS)
    keys = [*_FINAL_POINT, *measures, *(["outcome_id"] if is_a_race else [])]
    samples = []
    for runs in by_partition.values():
        are_equal = len({tuple(map(run.get, keys)) for run in runs}) == 1
        samples += runs[:1] if are_equal else runs
    return samples


def interval(mean: float, samples: Sequence[float]) -> tuple[float, float]:
    """The 95 % interval around a mean. Equal samples give none.

    Times and counts are never negative and have long upper tails, so Student's interval is put on the logarithm of
    their mean. It then stays above zero, and reaches further up than down. Other values get the plain one.
    """
    from scipy.special import stdtrit

    if len(set(samples)) < 2:
        return math.nan, math.nan
    half = float(stdtrit(len(samples) - 1, 0.975)) * statistics.stdev(samples) / math.sqrt(len(samples))
    if min(samples) < 0 or not mean:
        return mean - half, mean + half
    # Few samples, and many seeds that repeat a small one, can put the upper end beyond any float.
    factor = math.exp(min(half / mean, 700))
    return mean / factor, mean * factor


def share_bounds(share: float, samples: int, confidence: float = CONFIDENCE) -> tuple[float, float]:
    """Clopper and Pearson's bounds on the true share. Each holds by itself with this confidence.

    One sample gives none. Where seeds repeat a run, the share of the samples need not be a whole number of them.
    """
    from scipy.special import betaincinv

    if samples < 2:
        return math.nan, math.nan
    met = share * samples
    low = float(betaincinv(met, samples - met + 1, 1 - confidence)) if share else 0.0
    return low, float(betaincinv(met + 1, samples - met, confidence)) if share < 1 else 1.0


def share_confidence(share: float, samples: int, required: float) -> float | None:
    """That the true share is above the required one: the chance that just that one would have given less."""
    from scipy.special import betainc

    if samples < 2:
        return None
    met = share * samples
    return float(betainc(samples - met + 1, met, 1 - required)) if share else 0.0
