"""Operators on loopback, in threads or in processes, and a relay that can delay or cut what goes to one of them."""

import contextlib
import queue
import socket
import subprocess
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor

import tieline
from tests.conftest import command
from tests.local_cluster import until

WAIT = "40s"  # so that a fault ends its test


def kit_of(folder, case="case14", regions=3, **sections):
    scenario = tieline.Scenario(case, regions, runtime="inline", **sections)
    return scenario, tieline.split(scenario, folder / "kit")


def public_keys(kit):
    return tomllib.loads((next(iter(kit.values())) / "interconnection.toml").read_text())


def simulated(scenario, kit, **changes):
    """With the scales of the public file."""
    scales = {k: v for k, v in public_keys(kit)["method"].items() if k in ("price", "tie_admittance", "mean_load")}
    return tieline.run(scenario.updated({"method": scales, "network": "ideal"} | changes))


def out_of(folder):
    return folder.parent.parent / f"run-{folder.name}"


def operate(folder, wait=WAIT):
    return tieline.operate(folder, out_of(folder), wait=wait, report=False)


def outcomes(kit, job=operate):
    """Of all at once: each one's result, or else its error."""
    with ThreadPoolExecutor(len(kit)) as pool:
        futures = {label: pool.submit(job, folder) for label, folder in kit.items()}
    return {label: future.exception() or future.result() for label, future in futures.items()}


def operated(kit):
    results = outcomes(kit)
    for result in results.values():
        if isinstance(result, Exception):
            raise result
    return results


def merged(kit, out=None):
    return tieline.merge(map(out_of, kit.values()), out, report=False)


def edit(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new, 1))


@contextlib.contextmanager
def in_a_process(folder, *flags):
    arguments = command("operate", folder, "--out", out_of(folder), "--wait", WAIT, "--no-report", *flags)
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def until_recorded(folder, kind, count):
    record = out_of(folder) / "record.jsonl"
    until(lambda: record.is_file() and record.read_text().count(f'"kind":"{kind}"') >= count, seconds=30, every_s=0.005)


class Relay:
    """It takes the public address of a region, which then listens behind it."""

    def __init__(self, kit, label, delay_s):
        (public,) = (region["address"] for region in public_keys(kit)["regions"] if region["label"] == label)
        self._listener = socket.create_server(("127.0.0.1", int(public.rpartition(":")[2])))
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._behind = free.getsockname()
        edit(kit[label] / "operator.toml", "region =", f'listen = "127.0.0.1:{self._behind[1]}"\nregion =')
        self._delay_s = delay_s
        self._ends = []
        self.is_cut = False  # it then swallows all

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for end in [self._listener, *self._ends]:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self._ends.append(caller := self._listener.accept()[0])
                try:
                    self._ends.append(called := socket.create_connection(self._behind))
                except ConnectionError:
                    caller.close()
                    continue
                for source, target in ((caller, called), (called, caller)):
                    target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    under_way = queue.SimpleQueue()
                    threading.Thread(target=self._read, args=(source, under_way), daemon=True).start()
                    threading.Thread(target=self._write, args=(target, under_way), daemon=True).start()

    def _read(self, source, under_way):
        is_whole = True  # a stream that has lost bytes brings no more
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if is_whole := is_whole and not self.is_cut:
                    under_way.put((time.monotonic() + self._delay_s, data))
        under_way.put((0, b""))

    def _write(self, target, under_way):
        with contextlib.suppress(OSError):
            while (due := under_way.get())[1]:
                time.sleep(max(due[0] - time.monotonic(), 0))
                target.sendall(due[1])
            target.shutdown(socket.SHUT_RDWR)
