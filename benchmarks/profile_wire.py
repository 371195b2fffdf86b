"""A wire with a network profile's delay, jitter, loss and bandwidth, for real runs on one machine.

The calling process moves into a network namespace of its own, and a private Ray that it starts lives there too. Routing
rules send the TCP packets of `PORTS` through a TUN device, and leave Ray's own traffic alone. A process reads each
packet, and writes it back when it is due. Each direction of each connection is a link with a queue of its own. The
links are tieline's, so what a run on this wire tests is all the rest: TCP, the regions' waiting and their solves.
"""

import contextlib
import heapq
import itertools
import os
import select
import shutil
import struct
import subprocess
import time
from collections.abc import Iterator
from multiprocessing import get_context
from pathlib import Path

from benchmarks.kernel_wire import DEVICE, NoRightsError, private_device
from tieline.network.links import Channel
from tieline.scenarios.planning.links import LinkPlan

PORTS = [29500, 29599]
SETTINGS = {
    "conf/all/route_localnet": "1",  # so that packets between loopback addresses may take the device
    "conf/all/accept_local": "1",
    "conf/all/rp_filter": "0",
    f"conf/{DEVICE.decode()}/rp_filter": "0",
    "tcp_no_metrics_save": "1",  # else each run would start from what the run before had learnt
}


def _divert_ports() -> None:
    if shutil.which("ip") is None:
        raise NoRightsError("it needs the program ip, from iproute2")
    ports = "-".join(map(str, PORTS))
    for command in (
        "link set lo up",
        "rule add pref 100 lookup local",
        "rule del pref 0",
        f"rule add pref 10 iif lo ipproto tcp dport {ports} lookup 7",
        f"rule add pref 11 iif lo ipproto tcp sport {ports} lookup 7",
        f"route add default dev {DEVICE.decode()} table 7 congctl cubic",  # a machine may default to another
    ):
        subprocess.run(["ip", *command.split()], check=True)
    for name, value in SETTINGS.items():
        Path("/proc/sys/net/ipv4", name).write_text(value)  # each namespace has its own


def _carry(device: int, link: LinkPlan) -> None:
    channels = {}
    under_way = []
    order = itertools.count()
    parent = os.getppid()
    while os.getppid() == parent:
        wait_s = max(under_way[0][0] - time.monotonic(), 0) if under_way else 1
        if select.select([device], [], [], wait_s)[0]:
            packet = os.read(device, 2000)
            now = time.monotonic()
            if packet[0] >> 4 == 4:
                ports = struct.unpack_from("!HH", packet, 4 * (packet[0] & 15))
                if ports not in channels:
                    channels[ports] = Channel(link.link([]), *map(str, ports), seed=len(channels))
                queueing_s, delays_s = channels[ports].offer(now, len(packet), in_order=True)
                for delay_s in delays_s:
                    heapq.heappush(under_way, (now + queueing_s + delay_s, next(order), packet))
        while under_way and under_way[0][0] <= time.monotonic():
            os.write(device, heapq.heappop(under_way)[2])


@contextlib.contextmanager
def behind_a_wire(link: LinkPlan) -> Iterator[int]:
    """Use it in a process of its own, which stays in the namespace. Yields the id of the wire's process."""
    device = private_device()
    _divert_ports()
    wire = get_context("fork").Process(target=_carry, args=(device, link))
    wire.start()
    try:
        yield wire.pid
    finally:
        wire.kill()
