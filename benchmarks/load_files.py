"""How long a year of 5-minute rows takes to read, beside pandas when it is told the times' format.

python -m benchmarks.load_files
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas

from tieline.scenarios.inputs.loads.reading import LoadKeys, read_loads

ZONE = "Europe/Berlin"
FORMATS = ("%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p")


def best_seconds(job: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


def by_tieline(path: Path) -> object:
    loads = read_loads(str(path), LoadKeys(loads=str(path), time_zone=ZONE))
    assert loads.timing.step_s == 300
    return loads.profiles[0].values


def by_pandas(path: Path, spelling: str) -> object:
    return pandas.to_datetime(pandas.read_csv(path)["time"], format=spelling, utc=True)


def main() -> None:
    times = pandas.date_range("2021-01-01", periods=365 * 288, freq="5min", tz=ZONE)
    factors = np.random.default_rng(0).uniform(0.5, 1.1, len(times)).round(4)
    print("| times | tieline (s) | over pandas |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "year.csv")
        for spelling in FORMATS:
            pandas.DataFrame({"time": times.strftime(spelling), "all": factors}).to_csv(path, index=False)
            ours = best_seconds(partial(by_tieline, path))
            theirs = best_seconds(partial(by_pandas, path, spelling))
            print(f"| `{times[-1].strftime(spelling)}` | {ours:.2f} | {ours / theirs:.1f} |")


if __name__ == "__main__":
    main()
