"""A study as users hold it: a scenario, and the keys to vary over it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from ..results.columns import MEASURES
from ..schema.documents import Origin, read_document
from ..schema.given import plain
from ..schema.scenario import Scenario
from .design import Design, make_design


class Study:
    """`Study(scenario, vary={"network.latency": ["1ms", "10ms"]}, seeds=3)`.

    To change several keys together, give an axis any name and a list of dictionaries, each with a
    `label` and the keys that it sets. Every combination is checked here, before any runs.

    With a `requirement`, as in docs/deadlines.md, it searches one more key for each combination; `vary` may be empty.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        vary: Mapping[str, Sequence[Any]],
        seeds: int | Sequence[int] = 1,
        *,
        name: str = "study",
        description: str = "",
        measures: Sequence[str] = MEASURES[:3],
        requirement: Mapping[str, Any] | None = None,
    ) -> None:
        given: dict[str, Any] = {"seeds": seeds, "name": name, "description": description, "measures": measures}
        if requirement is not None:  # it has defaults of its own
            defaults = {"seeds": 1, "measures": MEASURES[:3]}
            given = {k: v for k, v in given.items() if k not in defaults or plain(v) != plain(defaults[k])}
            given["requirement"] = requirement
        content = plain(given | {"scenario": scenario, "vary": vary})
        self._design = make_design(content, Origin(), Path.cwd(), {})

    @classmethod
    def load(cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Self:
        """A TOML file or a bundled name. `changes` apply to its scenario."""
        content, origin, folder = read_document("study", Path(source))
        study = cls.__new__(cls)
        study._design = make_design({"name": Path(source).stem} | content, origin, folder, changes or {})
        return study


def design_of(study: Study) -> Design:
    return study._design
