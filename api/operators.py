"""The public functions for operators who run alone."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

from tieline.agents.keys import PERIOD_OR_NONE, blaming
from tieline.commands import optional_path, shown_watchers, warned
from tieline.results import PathLike, Result
from tieline.results import report as write_report
from tieline.scenarios import signals
from tieline.scenarios.execution.watchers import Watchers
from tieline.scenarios.operators import keys, merging, operating, splitting
from tieline.scenarios.results import folders
from tieline.scenarios.results.loading import folder_of
from tieline.scenarios.schema.scenario import Scenario, settings_of


def _seconds(wait: str | None) -> float | None:
    with blaming("wait"):
        return None if wait is None else float(PERIOD_OR_NONE.parse(wait))


def split(
    scenario: Scenario | PathLike, out: PathLike, *, addresses: Mapping[str, str] | None = None, overwrite: bool = False
) -> dict[str, Path]:
    """Write a folder for each region, from which an [operator](operators.md) can run it alone. It is for testbeds.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled one. Its network is left out.
        out: The folder that is to hold them.
        addresses: Each region's `HOST:PORT`, by its label. By default all are on loopback.
        overwrite: Whether to replace earlier folders there, with their keys.

    Returns:
        Each region's folder, by its label.

    Example:
        >>> kit = tieline.split(tieline.Scenario("case9", regions=2), "kit")
        >>> sorted(file.name for file in kit["1"].iterdir())
        ['case.m', 'certificate.pem', 'interconnection.toml', 'operator.toml', 'private']
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    by_label = {str(label): address for label, address in (addresses or {}).items()}
    with folders.writing(Path(out)):
        kit, cautions = splitting.split(settings_of(scenario), Path(out), by_label, overwrite)
    for text in cautions:
        warnings.warn(text, stacklevel=2)
    return kit


def make_key(folder: PathLike, *, overwrite: bool = False) -> Path:
    """Make an operator's private key, which only its owner can read, and the certificate to hand over.

    Args:
        folder: The operator's folder. It is made if need be.
        overwrite: Whether to replace its key. The public file then needs the new certificate.

    Returns:
        The path of the certificate.

    Example:
        >>> tieline.make_key("north").read_text().splitlines()[0]
        '-----BEGIN CERTIFICATE-----'
    """
    with folders.writing(Path(folder)):
        keys.make_key(Path(folder), overwrite)
    return Path(folder) / keys.CERTIFICATE


def operate(
    folder: PathLike,
    out: PathLike | None = None,
    *,
    wait: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    report: bool = True,
) -> Result:
    """Run one operator's region, with only its own data. It waits for its neighbours, and needs no Ray.

    Args:
        folder: The operator's folder.
        out: A folder to write its results to. An operator that is started again goes on in the same one.
        wait: Give up if the region can do nothing for this long, such as "10min". By default as in operator.toml.
        overwrite: Whether to replace the results of a finished run in `out`.
        progress: Whether to show on the terminal whom it waits for, and how far it is.
        report: Whether to write report.html.

    Returns:
        The region's own result. Its `objective` is its own cost.

    Raises:
        InputError: If a file is faulty, or a neighbour has other settings or ties. Nothing has then been written.

    Example:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> kit = tieline.split(tieline.Scenario("case9", regions=2), "two")
        >>> with ThreadPoolExecutor() as pool:
        ...     [result.summary["status"] for result in pool.map(tieline.operate, kit.values())]
        ['converged', 'converged']
    """
    result = Result(optional_path(out))
    with signals.passed_on(), folders.writing(result.folder or Path()), shown_watchers(progress) as watchers:
        operating.operate(Path(folder), result, _seconds(wait), overwrite, Watchers(watchers=watchers))
        if report and result.folder:
            write_report(result.folder)
    return result if progress else warned(result)


def check_operator(folder: PathLike, *, wait: str | None = None, progress: bool = False) -> dict[str, str]:
    """Test an operator's files and its connections, and solve nothing. Its neighbours must be checking or operating.

    Args:
        folder: The operator's folder.
        wait: How long to wait for them. By default 30 s.
        progress: Whether to show on the terminal what it finds.

    Returns:
        The neighbours that it has not reached, by label, each with the cause. It is empty if all is well.

    Raises:
        InputError: If a file is faulty, or a neighbour has other settings or ties.

    Example:
        >>> kit = tieline.split(tieline.Scenario("case9", regions=2), "checked")
        >>> tieline.check_operator(kit["1"], wait="100ms")
        {'2': 'region 2 (it has not called)'}
    """
    with shown_watchers(progress) as watchers:
        return operating.check(Path(folder), _seconds(wait), Watchers(watchers=watchers))


def merge(
    runs: Iterable[Result | PathLike], out: PathLike | None = None, *, overwrite: bool = False, report: bool = True
) -> Result:
    """Join all operators' results into an ordinary one, with the independent check and the gap.

    It runs no code that their folders name.

    Args:
        runs: Each operator's result, or its folder, in any order.
        out: A folder to write the result to. Without one it lasts as long as the result does.
        overwrite: Whether to replace earlier results in `out`.
        report: Whether to write report.html.

    Returns:
        The result, as of a run on a real network.

    Example:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> kit = tieline.split(tieline.Scenario("case9", regions=2), "pair")
        >>> with ThreadPoolExecutor() as pool:
        ...     own = list(pool.map(lambda label: tieline.operate(kit[label], f"run-{label}", report=False), kit))
        >>> tieline.merge(own).summary["optimal"]
        True
    """
    result = Result(optional_path(out))
    given = [runs] if isinstance(runs, str | os.PathLike) else list(runs)
    paths = [folder_of(one) if isinstance(one, Result) else Path(one) for one in given]
    with folders.writing(result.folder or Path()):
        merging.merge(paths, result, overwrite, Watchers())
        if report and result.folder:
            write_report(result.folder)
    return warned(result)
