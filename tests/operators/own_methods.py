"""Methods that an operator's folder may name."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import tieline


class Overheard(tieline.methods.Flow):
    """It writes down what it sends."""

    @dataclass(frozen=True)
    class Settings(tieline.methods.Flow.Settings):
        folder: str = ""

    def message(self, coupled):
        rows = super().message(coupled)
        with Path(self.settings.folder, f"sent-{self.boundary.region_label}").open("ab") as file:
            file.write(rows.tobytes())
        return rows


class Faulty(tieline.methods.Flow):
    """Region 1 spoils some of its messages."""

    @dataclass(frozen=True)
    class Settings(tieline.methods.Flow.Settings):
        fault: str = "nan"
        until: int = 10**6

    sent = 0

    def message(self, coupled):
        rows = super().message(coupled)
        self.sent += 1
        if self.boundary.region_label != "1" or not 5 <= self.sent < self.settings.until:
            return rows
        if self.settings.fault == "raises":
            raise RuntimeError("out of order")
        return rows * np.nan if self.settings.fault == "nan" else np.hstack([rows, rows])


class Hasty(tieline.Agent):
    """It stops at once, and checks nothing."""

    def start(self):
        self.site.stop()

    def on_message(self, sender, message):
        pass


class Deserted(Hasty):
    """Only region 1 stops, and tells nobody."""

    def start(self):
        if self.site.boundary.region_label == "1":
            self.site.stop("it has had enough")
