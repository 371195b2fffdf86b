"""A SimPy message bus with delay, loss, queues and outages. It carries any sized payload.

See docs/network.md for the models and for an example of the bus on its own.
"""

from tieline.network.bus import Bus, Message, Reliable
from tieline.network.delays import Constant, LogNormal, Normal, Pareto, Replay, Uniform
from tieline.network.faults import BurstyLoss, IndependentLoss, RandomOutages, ScheduledOutage
from tieline.network.links import Link

__all__ = [
    "BurstyLoss",
    "Bus",
    "Constant",
    "IndependentLoss",
    "Link",
    "LogNormal",
    "Message",
    "Normal",
    "Pareto",
    "RandomOutages",
    "Reliable",
    "Replay",
    "ScheduledOutage",
    "Uniform",
]
