"""What `admm`, `atc` and `app` have in common: the quantities on which they agree, their units, and their stop."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ...grid.case import Array
from .interface import Boundary, Method, require

_NAMES = ("from_re", "from_im", "to_re", "to_im", "p", "q")
_DC_NAMES = ("from_angle", "to_angle", "p")


@dataclass(frozen=True, kw_only=True)
class SharedSettings:
    form: Literal["scaled", "textbook"] = "scaled"
    stop: Literal["check", "norm"] = "check"
    residue_tolerance: float = 1e-4

    def __post_init__(self) -> None:
        require(self.residue_tolerance > 0, "residue_tolerance must be above zero")

    def _fill(self, name: str, scaled: float, textbook: float | None) -> None:
        """Give a parameter that was left out its default in this form. In the papers' units a penalty has none."""
        if getattr(self, name) is None:
            default = scaled if self.form == "scaled" else textbook
            require(default is not None, f'form = "textbook" needs {name}, in $/h per p.u. squared, such as 1e5')
            object.__setattr__(self, name, default)
        require(getattr(self, name) > 0, f"{name} must be above zero")


def is_textbook(settings: object) -> bool:
    return isinstance(settings, SharedSettings) and settings.form == "textbook"


def _scaled_weights(boundary: Boundary) -> Array:
    """Both end voltages and the power. Voltages are weighted so that an error in one is like an error in power."""
    weights = np.ones_like(boundary.start)
    weights[:, :4] = 0.3 * np.sqrt(boundary.median_admittance * boundary.admittance[:, None])
    return weights


def _places_of_ends(boundary: Boundary) -> Array:
    """[tie, end]. A bus at the end of several ties to one neighbour counts at the first place where it stands."""
    places = np.arange(2 * len(boundary.start)).reshape(-1, 2)
    first: dict[tuple[str, int], int] = {}
    for tie, neighbour in enumerate(boundary.neighbour_labels):
        if not boundary.is_dc_line[tie]:  # whose voltages are not those of its buses
            for end, bus in enumerate((boundary.from_buses[tie], boundary.to_buses[tie])):
                places[tie, end] = first.setdefault((neighbour, bus), places[tie, end])
    return places


def _textbook_weights(boundary: Boundary) -> Array:
    """The end voltages alone, each once."""
    places = _places_of_ends(boundary)
    counts = places == np.arange(places.size).reshape(-1, 2)
    return np.asarray(counts.repeat(2, axis=1), dtype=float)


def _textbook_multipliers(boundary: Boundary, shared: list[int]) -> Array | None:
    """A bus gets the sum of those that the start's prices give on each of its ties."""
    of_ties = boundary.multipliers_for(np.tile(np.eye(6)[shared], (len(boundary.start), 1, 1)))
    if of_ties is None:
        return None
    of_ends = of_ties.reshape(-1, len(shared) // 2)
    summed = np.zeros_like(of_ends)
    np.add.at(summed, _places_of_ends(boundary).ravel(), of_ends)
    return summed.reshape(of_ties.shape)


class SharedQuantities(Method):
    """Keeps `ours` and `theirs`, the multipliers, and the `unit` of a penalty."""

    pins_reference = False  # but in the textbook form

    def __init__(self, boundary: Boundary, settings: object) -> None:
        super().__init__(boundary, settings)
        self._rules = settings if isinstance(settings, SharedSettings) else SharedSettings()
        self._is_textbook = is_textbook(settings)
        weights = (_textbook_weights if self._is_textbook else _scaled_weights)(boundary)
        shared = [quantity for quantity in boundary.varying if quantity < weights.shape[1]]
        weights = weights.take(shared, axis=1)
        self.column_names = (_NAMES if boundary.model == "ac" else _DC_NAMES)[: len(shared)]
        self._counts = weights > 0
        self.coupling = weights[:, :, None] * np.eye(6)[shared]
        self.ours = boundary.start.take(shared, axis=1) * weights
        self.theirs = self.ours.copy()
        self._weights = weights
        self.tie_schedule = None if self._is_textbook else boundary.middle(boundary.start)  # that form sends no power
        self.multiplier = np.zeros_like(self.ours)
        self.unit = 1.0
        if not self._is_textbook:
            self.multiplier[:, shared.index(4)] = boundary.first_prices
            self.unit = boundary.price / boundary.median_admittance
        given = (
            _textbook_multipliers(boundary, shared) if self._is_textbook else boundary.multipliers_for(self.coupling)
        )
        if given is not None:
            self.multiplier = given
        if self._rules.stop == "norm":
            self.norm_tolerance = self._rules.residue_tolerance

    def go_on(self, earlier: Self, rows: Array) -> None:
        kept = rows >= 0
        # In the textbook form an outage can move a bus to another tie, where it starts afresh.
        is_alike = self._counts[kept] & earlier._counts[rows[kept]]
        self.ours[kept] = np.where(is_alike, earlier.ours[rows[kept]], self.ours[kept])
        self.theirs[kept] = np.where(is_alike, earlier.theirs[rows[kept]], self.theirs[kept])
        self.multiplier[kept] = np.where(is_alike, earlier.multiplier[rows[kept]], self.multiplier[kept])

    def mirrored(self) -> Array | None:
        return self.multiplier

    def message(self, coupled: Array) -> Array:
        """The shared quantities, which are `coupled` itself."""
        self.moved = float(np.abs(coupled - self.ours).max(initial=0.0))
        self.ours = coupled
        return coupled

    def updated_ties(self, is_new: Array) -> Array:
        """Those in `is_new`. The textbook form also updates the others, from the last values that it heard."""
        return is_new | self._is_textbook

    def disagreement(self, rows: Array, is_new: Array) -> Array:
        """Take the `rows` for which `is_new` holds. Gives ours less theirs on the updated ties, and else zero."""
        self.theirs[is_new] = (rows * self._counts)[is_new]
        difference = self.ours - self.theirs
        if not self._is_textbook:
            mean = self.boundary.start.copy()
            mean[:, self.boundary.varying] = (self.ours + self.theirs) / 2 / self._weights
            self.tie_schedule = self.boundary.middle(mean)
        largest = float(np.abs(difference).max(initial=0.0))
        self.residue = largest if self.norm_tolerance is None else float(np.linalg.norm(difference))
        self.settled = max(largest, self.moved) < self._rules.residue_tolerance
        return np.asarray(difference * self.updated_ties(is_new)[:, None])
