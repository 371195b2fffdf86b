"""What `admm`, `atc` and `app` have in common: the quantities on which they agree, their units, and their stop."""

from dataclasses import dataclass
from typing import Literal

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


def _textbook_weights(boundary: Boundary) -> Array:
    """The end voltages alone. A bus at the end of several ties to one neighbour counts on the first of them."""
    weights = np.zeros((len(boundary.start), 4))
    counted = set()
    for tie, neighbour in enumerate(boundary.neighbour_labels):
        for first, bus in ((0, boundary.from_buses[tie]), (2, boundary.to_buses[tie])):
            if boundary.is_dc_line[tie]:  # whose voltages are not those of its buses
                weights[tie, first : first + 2] = 1.0
            elif (neighbour, bus) not in counted:
                weights[tie, first : first + 2] = 1.0
                counted.add((neighbour, bus))
    return weights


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
        self.multiplier = np.zeros_like(self.ours)
        self.unit = 1.0
        if not self._is_textbook:
            self.multiplier[:, shared.index(4)] = np.where(boundary.is_from, -boundary.price, boundary.price)
            self.unit = boundary.price / boundary.median_admittance
        if self._rules.stop == "norm":
            self.norm_tolerance = self._rules.residue_tolerance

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
        largest = float(np.abs(difference).max(initial=0.0))
        self.residue = largest if self.norm_tolerance is None else float(np.linalg.norm(difference))
        self.settled = max(largest, self.moved) < self._rules.residue_tolerance
        return np.asarray(difference * self.updated_ties(is_new)[:, None])
