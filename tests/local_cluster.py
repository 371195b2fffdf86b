"""A real Ray cluster of a head and two workers on this machine's loopback addresses."""

import contextlib
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import psutil

from tieline.agents.hosts.private_ray import PRIVATE_RAY

HEAD = "127.0.0.2"
TOKEN = secrets.token_hex(32)
AUTHORISED = {"Authorization": f"Bearer {TOKEN}"}
FAKE_HEAD = "f" * 51 + "00000"
COMMANDS = ("initialization_commands", "setup_commands", "head_setup_commands", "worker_setup_commands")
COMMANDS += ("head_start_ray_commands", "worker_start_ray_commands", "cluster_synced_files")
RAY = [sys.executable, "-m", "ray.scripts.scripts"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fetch_text(url, headers=None):
    request = urllib.request.Request(url, headers=headers or {})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=20) as answer:
        return answer.read().decode()


def fetch(url, headers=None):
    return json.loads(fetch_text(url, headers))


def until(condition, seconds=120, every_s=0.1):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if found := condition():
                return found
        time.sleep(every_s)
    raise TimeoutError("the condition never held")


def kill_tree(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in [root, *root.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


class LocalCluster:
    head = HEAD
    first_port = 20000

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="ray", dir="/tmp"))  # socket paths must be short
        port = free_port()
        dashboard_port = free_port()
        self.address = f"{self.head}:{port}"
        self.dashboard = f"http://127.0.0.1:{dashboard_port}"
        self.environment = os.environ | PRIVATE_RAY
        self.environment |= {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": TOKEN,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
            "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
            "RAY_metrics_report_interval_ms": "1000",
            "RAY_health_check_period_ms": "1000",
            "no_proxy": ",".join(["localhost", *(f"127.0.0.{k}" for k in range(1, 30))]),
        }
        self.nodes = {}
        try:
            self._start_nodes(
                "--head", f"--port={port}", f"--dashboard-port={dashboard_port}", f"--temp-dir={self.folder}"
            )
        except BaseException:
            self.__exit__()
            raise
        return self

    def _start_nodes(self, *head):
        self._start(self.head, *head)
        self.workers = [self.add_node(), self.add_node()]

    def _start(self, ip, *arguments, **environment):
        first_port = self.first_port + 400 * len(self.nodes)
        options = [f"--node-ip-address={ip}", "--num-cpus=1", "--object-store-memory=100000000", "--memory=4000000000"]
        options += [f"--min-worker-port={first_port}", f"--max-worker-port={first_port + 399}"]
        options += ["--dashboard-agent-listen-port=0"]  # a port chosen beforehand may be taken when the agent binds it
        options += ["--include-log-monitor=false"]  # which polls all the time, for drivers that print no logs
        with (self.folder / f"{ip}.log").open("w") as log:
            self.nodes[ip] = subprocess.Popen(
                [*RAY, "start", "--block", *options, *arguments],
                env=self.environment | environment,
                cwd=self.folder,
                stdout=log,
                stderr=log,
            )
        until(lambda: any(node["node_ip"] == ip and node["state"] == "ALIVE" for node in self.list("nodes")))
        return ip

    def add_node(self, **environment):
        return self._start(f"127.0.0.{2 + len(self.nodes)}", f"--address={self.address}", **environment)

    def kill_node(self, ip):
        kill_tree(self.nodes[ip].pid)
        self.nodes[ip].wait()

    def list(self, kind):
        answer = fetch(f"{self.dashboard}/api/v0/{kind}?limit=10000", AUTHORISED)
        return answer["data"]["result"]["result"] if answer["result"] else []

    def actors(self, run):
        return [a for a in self.list("actors") if a["state"] == "ALIVE" and a["name"].startswith(run)]

    def metrics(self):
        """What Prometheus would read from the living nodes."""
        (group,) = json.loads((self.folder / "prom_metrics_service_discovery.json").read_text())
        text = ""
        for target in group["targets"]:
            if target.split(":")[0] in self.nodes:
                with contextlib.suppress(OSError):
                    text += fetch_text(f"http://{target}/metrics", AUTHORISED)
        return text

    def submit(self, *entrypoint):
        job = [*RAY, "job", "submit", f"--address={self.dashboard}", "--", *map(str, entrypoint)]
        return subprocess.run(job, env=self.environment, capture_output=True, text=True, timeout=900)

    def __exit__(self, *_):
        for ip, process in reversed(self.nodes.items()):
            if process.poll() is None:
                self.kill_node(ip)
        shutil.rmtree(self.folder, ignore_errors=True)


class GrowingCluster(LocalCluster):
    """A small head with no CPUs, and Ray's autoscaler with its provider of local nodes.

    Ray's own AutoscalingCluster starts the same, but would end every other Ray on the machine.
    """

    head = "127.0.0.1"
    first_port = 26000

    def __init__(self, version):
        self._version = version

    def _start_nodes(self, *head):
        worker = {"CPU": 1, "object_store_memory": 100_000_000}
        types = {"ray.head.default": ({"CPU": 0}, 0), "worker": (worker, 2)}
        configuration = {
            "cluster_name": "growing",
            "max_workers": 2,
            "provider": {
                "type": "external",  # by its own name it would need a file of defaults that the wheel lacks
                "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
                "gcs_address": self.address,
                "head_node_id": FAKE_HEAD,
                "launch_multiple": self._version == 2,
                **dict.fromkeys(("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"), True),
            },
            "available_node_types": {
                name: {"resources": resources, "node_config": {}, "max_workers": most}
                for name, (resources, most) in types.items()
            },
            "head_node_type": "ray.head.default",
            "upscaling_speed": 1.0,
            "idle_timeout_minutes": 5,
            **{key: [] for key in COMMANDS},
            "auth": {},
            "file_mounts": {},
        }
        (self.folder / "growing.yaml").write_text(json.dumps(configuration))
        self.environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
        own = {
            "RAY_FAKE_CLUSTER": "1",
            "AUTOSCALER_UPDATE_INTERVAL_S": "1",
            "RAY_enable_autoscaler_v2": str(self._version - 1),
        }
        own |= dict.fromkeys(("RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"), FAKE_HEAD)
        small = "--num-cpus=0", "--memory=130000000", f"--autoscaling-config={self.folder / 'growing.yaml'}"
        self._start(self.head, *head, *small, **own)
