"""The bundled methods."""

from tieline.agents.methods.app import App
from tieline.agents.methods.atc import Atc
from tieline.agents.methods.flow import Flow
from tieline.agents.methods.interface import Method
from tieline.agents.methods.paper import Paper

METHODS: dict[str, type[Method]] = {"flow": Flow, "paper": Paper, "atc": Atc, "app": App}
