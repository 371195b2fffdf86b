"""Agents for the tests of a real network."""

import gc
import os
import socket

import tieline
from tieline.agents.hosts.sockets.frames import FramedSocket


class Mute(tieline.Agent):
    """Greets its neighbours, and never stops."""

    def start(self):
        for neighbour in self.site.neighbours:
            self.site.send(neighbour, b"hello")

    def on_message(self, sender, message):
        pass


class Chatty(tieline.Agent):
    """Answers every message, so that some are always on their way. It fails on one of another interval."""

    interval = 0

    def go_on(self, earlier, rows):
        self.interval = earlier.interval + 1

    def start(self):
        for neighbour in self.site.neighbours:
            self.site.send(neighbour, bytes([self.interval]))

    def on_message(self, sender, message):
        assert message == bytes([self.interval])
        self.site.send(sender, message)


class Ticking(Mute):
    def start(self):
        self.ticks = 0
        self.site.set_timer(0.05)

    def on_timer(self):
        self.ticks += 1
        self.site.set_timer(0.05)
        if self.ticks == 3:
            self.after_three_ticks()

    def after_three_ticks(self):
        self.site.stop()


class Dying(Ticking):
    def after_three_ticks(self):
        if self.site.region == 1:
            os._exit(1)


class Unplugging(Ticking):
    def after_three_ticks(self):
        if self.site.region == 1:
            gc.unfreeze()
            connection = next(one for one in gc.get_objects() if isinstance(one, FramedSocket))
            connection.socket.shutdown(socket.SHUT_RDWR)


class TooTalkative(Ticking):
    def after_three_ticks(self):
        if self.site.region == 1:
            self.site.send(0, bytes(65 * 2**20))


class Failing(Mute):
    def start(self):
        if self.site.region == 1:
            raise ValueError("it cannot start")


class Adding(tieline.methods.Flow):
    """It keeps what it has given to the totals, and what it has got."""

    totals = "wait"

    def __init__(self, boundary, settings):
        super().__init__(boundary, settings)
        self.given, self.got = [], []

    def contribution(self):
        self.given.append(self.residue)
        return tieline.Totals(sums=self.residue, maxima=self.residue)

    def on_totals(self, totals):
        self.got.append((len(self.given), *totals.sums, *totals.maxima, totals.age))


class AddingLate(Adding):
    totals = "earlier"


class Polling(tieline.Agent):
    """It has three totals under way at once, and then a fourth."""

    def start(self):
        self.got, self.greetings = [], []
        for neighbour in self.site.neighbours:
            self.site.send(neighbour, b"hello")
        for poll in (1, 2, 3):
            self.site.contribute(tieline.Totals(poll, self.site.region))

    def on_message(self, sender, message):
        self.greetings.append(message)

    def on_totals(self, totals):
        self.got.append((*totals.sums, *totals.maxima))
        if len(self.got) == 3:
            self.site.contribute(tieline.Totals(4, self.site.region))
        elif len(self.got) == 4:
            self.site.stop()
