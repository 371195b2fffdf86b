"""The bundled methods."""

from .app import App
from .atc import Atc
from .flow import Flow
from .interface import Method
from .paper import Paper

METHODS: dict[str, type[Method]] = {"flow": Flow, "paper": Paper, "atc": Atc, "app": App}
