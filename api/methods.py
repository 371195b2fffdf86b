"""The bundled methods as classes, to subclass or to pass as a scenario's `method`. docs/own-method.md has an example.

What a subclass can rely on is the interface of `Method` or `Agent`, and each class's `Settings`.
"""

from tieline.agents.methods.admm import Admm
from tieline.agents.methods.app import App
from tieline.agents.methods.atc import Atc
from tieline.agents.methods.central.protocol import Central
from tieline.agents.methods.flow import Flow
from tieline.agents.methods.paper import Paper
from tieline.agents.methods.tree.protocol import Tree

__all__ = ["Admm", "App", "Atc", "Central", "Flow", "Paper", "Tree"]
