"""A scenario as users hold it: everything that decides a run, checked before anything starts."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from ..planning.settings import Settings
from .checking import own_class_names
from .documents import Origin
from .given import GivenKeys, expanded, leaves
from .ineffective_keys import warnings_on_all, warnings_on_changes
from .stored import spelt_out


class Scenario:
    """Everything that decides a run: the grid, its regions, the method and the network. Its keys are checked at once.

    Args:
        case: Stands for `grid.case`: a name, a path, a PYPOWER dictionary, or a pandapower or PyPSA network.
        regions: Stands for `partition.regions`. Or the partition itself: a dictionary or a pandas series from bus
            numbers to regions, or a dictionary from regions to their buses.
        sections: The sections and top-level keys of a scenario file, as in docs/scenario-keys.md. A section is a
            dictionary. A plain value for `method`, `network` or `runtime` names the method, the profile or the kind.

    Raises:
        InputError: If a key is unknown, or its value is not allowed.

    Example:
        >>> scenario = tieline.Scenario("case118", regions=4, network={"profile": "wan", "loss": 0.01})
        >>> scenario.updated({"network.latency": "50ms"}).to_dict()["network"]["latency"]
        '50ms'
    """

    def __init__(self, case: Any = None, regions: Any = None, **sections: Any) -> None:
        shorthands = {name: value for name, value in (("case", case), ("regions", regions)) if value is not None}
        self._take(GivenKeys.of(sections | shorthands, Origin(), Path.cwd()), may_import=True)
        self._warn(changes={}, known=[])

    def _warnings(self) -> list[str]:
        return warnings_on_all(self._given) if self._is_imported else []

    def _warn(self, changes: Mapping[str, Any], known: list[str]) -> None:
        """Of keys that have no effect, unless an earlier scenario has done so and they have not changed since."""
        texts = [text for text in self._warnings() if text not in known]
        if self._is_imported:
            texts += warnings_on_changes(self._given, leaves(expanded(changes, Path.cwd())))
        for text in dict.fromkeys(texts):
            warnings.warn(text, stacklevel=3)

    def _take(self, given: GivenKeys, may_import: bool) -> None:
        self._given = given
        self._may_import = may_import
        self._is_imported = may_import or not own_class_names(given.without_classes)
        self._settings = given.settings if self._is_imported else given.without_classes

    @classmethod
    def load(cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Self:
        """Read a scenario file.

        Args:
            source: The path of a TOML file, or the name of a bundled scenario.
            changes: Keys to change, as in `updated`.

        Returns:
            The scenario.
        """
        scenario = cls._of(GivenKeys.read(Path(source)), changes or {}, may_import=True)
        scenario._warn(changes or {}, known=[])
        return scenario

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Change some keys. A key that would have no effect gets a warning.

        Args:
            changes: Values by dotted key, as in `{"network.latency": "50ms"}`. None takes a key back to its default.

        Returns:
            A new scenario. This one stays as it is.
        """
        scenario = self._of(self._given, changes, self._may_import)
        scenario._warn(changes, known=self._warnings())
        return scenario

    @classmethod
    def _of(cls, given: GivenKeys, changes: Mapping[str, Any], may_import: bool) -> Self:
        scenario = cls.__new__(cls)
        scenario._take(given.changed(changes), may_import)
        return scenario

    def to_dict(self) -> dict[str, Any]:
        """Spell the scenario out.

        Returns:
            Every key with its value or its default, in sections, as a scenario file would hold it.
        """
        return spelt_out(self._settings)

    def __repr__(self) -> str:
        keys = self._settings
        return f"Scenario(case={keys.grid.case!r}, regions={keys.partition.regions}, method={keys.method.name!r})"


# These are functions, since every member of `Scenario` is a promise to users.


def stored_scenario(path: Path) -> Scenario:
    """That of a result's folder, which may be a stranger's. Code that it names is imported only when it is run."""
    return Scenario._of(GivenKeys.read(path), {}, may_import=False)


def given_keys(scenario: Scenario) -> GivenKeys:
    return scenario._given


def settings_of(scenario: Scenario) -> Settings:
    """What a job works from."""
    return scenario._given.settings
