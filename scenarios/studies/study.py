"""A study as users hold it: a scenario, and the keys to vary over it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from ..outputs.summary import MEASURES
from ..schema.documents import Origin, read_document
from ..schema.given import plain
from ..schema.scenario import Scenario
from .design import Design, make_design


class _Default(int):
    """A number that is not the same object as an equal one."""


# A requirement has defaults of its own, so these are told by identity from equal values that are given on purpose.
_ONE_SEED = _Default(1)
_USUAL_MEASURES = MEASURES[:3]


class Study:
    """A scenario, and the keys to vary over it. Every combination is checked at once, and `sweep` runs them.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled one.
        vary: The values of each key. To change several keys together, give an axis any name and a list of
            dictionaries, each with a `label` and the keys that it sets.
        seeds: How many seeds each combination gets, counted from the scenario's, or a list of them. By default
            one, or as many as a requirement needs.
        name: The title of its report, and the name of its default folder.
        description: A sentence for its report.
        measures: The keys of a run's summary to average and to plot. Beside a requirement, by default its own.
        requirement: A target, and one more key whose worst value that meets it is searched for, as in
            docs/requirements.md. `vary` may then be empty.

    Raises:
        InputError: If a combination is faulty, or an axis would have no effect.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, runtime="inline")
        >>> study = tieline.Study(scenario, {"method.name": ["flow", "tree"]}, seeds=2, name="methods")
        >>> tieline.sweep(study)
        StudyResult(name='methods', runs=4)
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        vary: Mapping[str, Sequence[Any]],
        seeds: int | Sequence[int] = _ONE_SEED,
        *,
        name: str = "study",
        description: str = "",
        measures: Sequence[str] = _USUAL_MEASURES,
        requirement: Mapping[str, Any] | None = None,
    ) -> None:
        given: dict[str, Any] = {"name": name, "description": description}
        if seeds is not _ONE_SEED:
            given["seeds"] = seeds
        if measures is not _USUAL_MEASURES:
            given["measures"] = measures
        if requirement is not None:
            given["requirement"] = requirement
        content = plain(given | {"scenario": scenario, "vary": vary})
        self._design = make_design(content, Origin(), Path.cwd(), {})

    @classmethod
    def load(cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Self:
        """Read a study file.

        Args:
            source: The path of a TOML file, or the name of a bundled study.
            changes: Keys of its scenario to change, as in `Scenario.updated`.

        Returns:
            The study.
        """
        content, origin, folder = read_document("study", Path(source))
        study = cls.__new__(cls)
        study._design = make_design({"name": Path(source).stem} | content, origin, folder, changes or {})
        return study


def design_of(study: Study) -> Design:
    return study._design
