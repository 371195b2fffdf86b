"""Hosts of their own on one Linux machine: network namespaces on one bridge, which nothing else can reach.

It needs root and iproute2.
"""

import contextlib
import secrets
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

_CAPTURE = """
import socket, sys
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
wire.setsockopt(socket.SOL_SOCKET, 33, 1 << 26)  # SO_RCVBUFFORCE
print(flush=True)
with open(sys.argv[1], "wb", buffering=0) as file:
    while True:
        packet, (_, _, kind, *_) = wire.recvfrom(1 << 17)
        if kind == socket.PACKET_OUTGOING:
            file.write(packet)
"""


def _ip(*arguments: str) -> None:
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


class Hosts:
    def __init__(self, labels: Sequence[str]) -> None:
        self._name = f"tieline-{secrets.token_hex(4)}"
        self._numbers = {label: number for number, label in enumerate(labels, 1)}
        self.addresses = {label: f"192.0.2.{number}" for label, number in self._numbers.items()}
        self._closing = contextlib.ExitStack()

    def __enter__(self) -> "Hosts":
        with contextlib.ExitStack() as unless_made:
            for name in (self._name, *map(self._name_of, self._numbers)):
                _ip("netns", "add", name)
                unless_made.callback(_ip, "netns", "delete", name)
            _ip("-n", self._name, "link", "add", "bridge", "up", "type", "bridge")
            for label, number in self._numbers.items():
                host, port = self._name_of(label), f"port{number}"
                _ip("-n", self._name, "link", "add", port, "type", "veth", "peer", "name", "wire", "netns", host)
                _ip("-n", self._name, "link", "set", port, "master", "bridge", "up")
                _ip("-n", host, "address", "add", f"{self.addresses[label]}/24", "dev", "wire")
                _ip("-n", host, "link", "set", "wire", "up")
            self._closing = unless_made.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    def _name_of(self, label: str) -> str:
        return f"{self._name}-{self._numbers[label]}"

    def _started(self, namespace: str, command: Sequence[object], **options: Any) -> subprocess.Popen[str]:
        process = subprocess.Popen(["ip", "netns", "exec", namespace, *map(str, command)], text=True, **options)
        self._closing.enter_context(process)
        self._closing.callback(process.kill)
        return process

    def tieline(self, label: str, *arguments: object, **options: Any) -> subprocess.Popen[str]:
        """It is killed at the end, if it still runs."""
        return self._started(self._name_of(label), [sys.executable, "-m", "tieline", *arguments], **options)

    def capture(self, file: Path) -> None:
        """From now on, every packet that the bridge passes on."""
        process = self._started(self._name, [sys.executable, "-c", _CAPTURE, file], stdout=subprocess.PIPE)
        assert process.stdout is not None
        process.stdout.readline()

    @contextlib.contextmanager
    def cut_off(self, label: str) -> Iterator[None]:
        """Its packets vanish, and it is not told so."""
        port = f"port{self._numbers[label]}"
        _ip("-n", self._name, "link", "set", port, "nomaster")
        yield
        _ip("-n", self._name, "link", "set", port, "master", "bridge")
