"""The bundled methods by name."""

from ..agent import Agent
from .admm import Admm
from .app import App
from .atc import Atc
from .central.protocol import Central
from .flow import Flow
from .interface import Method
from .paper import Paper
from .tree.protocol import Tree

METHODS: dict[str, type[Method | Agent]] = {
    "flow": Flow,
    "tree": Tree,
    "paper": Paper,
    "admm": Admm,
    "atc": Atc,
    "app": App,
    "central": Central,
}
