"""The receivers under test, and what the kernel says that they cost."""

import http.client
import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stream import Stream


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def wait_until(what: str, holds: Callable[[], bool], pause: float = 0.05) -> None:
    deadline = time.monotonic() + 60
    while not holds():
        if time.monotonic() > deadline:
            raise RuntimeError(f"gave up waiting until {what}")
        time.sleep(pause)


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@dataclass
class Receiver:
    pid: int
    grpc: int
    http: int
    api: int = 0

    def cpu_seconds(self) -> float:
        """Of all its threads, in user and kernel mode. The clock's number is what clock_getcpuclockid(3) gives."""
        return time.clock_gettime(~self.pid << 3 | 2)

    def peak_mib(self) -> float:
        return int(Path(f"/proc/{self.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024

    def get(self, path: str) -> str:
        connection = http.client.HTTPConnection("127.0.0.1", self.api)
        connection.request("GET", path)
        return connection.getresponse().read().decode()

    def graph(self) -> Any:
        return json.loads(self.get("/api/v1/graph"))

    def settle(self, stream: Stream) -> None:
        """Waits until trimtab has done all its work, and checks its counts and its graph against what was sent."""
        wait_until("every span is counted", lambda: self.graph()["spans"] >= stream.spans, pause=1)
        # The controller takes the last visits within a second.
        time.sleep(1)
        graph = self.graph()
        found = (graph["spans"], graph["traces"], len(graph["edges"]), {edge["multiplier"] for edge in graph["edges"]})
        sent = (stream.spans, stream.spans // len(stream.shape), stream.edges, {1.0})
        if found != sent:
            raise RuntimeError(f"spans, traces, edges and multipliers are {found}, where {sent} were sent")


@contextmanager
def running(command: list[str], ports: list[int], environment: dict[str, str]) -> Iterator[Receiver]:
    with subprocess.Popen(command, env={**os.environ, **environment}, stdout=subprocess.DEVNULL) as process:
        try:
            wait_until(f"{command[0]} listens", lambda: all(map(listens, ports)))
            yield Receiver(process.pid, *ports)
        finally:
            process.terminate()


@contextmanager
def rotel(binary: Path) -> Iterator[Receiver]:
    ports = free_ports(2)
    command = [str(binary), "start", "--exporter", "blackhole"]
    command += ["--otlp-grpc-endpoint", f"127.0.0.1:{ports[0]}", "--otlp-http-endpoint", f"127.0.0.1:{ports[1]}"]
    with running(command, ports, {}) as receiver:
        yield receiver


@contextmanager
def trimtab(binary: Path, shops: int = 1, project: str | None = None, cores: str | None = None) -> Iterator[Receiver]:
    """With its defaults, and an objective for each shop, so that the controller does its work too."""
    ports = free_ports(3)
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "trimtab.yaml")
        services = {f"frontend{shop}": {"sla": "250ms"} for shop in range(shops)}
        config.write_text(json.dumps({"grace": "1s", "services": services}))
        command = ["taskset", "--cpu-list", cores] if cores else []
        command += [str(binary), "run", "--log-level", "error", "--config", str(config), "--state-dir", folder]
        command += ["--project", project] if project else ["--observe"]
        for flag, port in zip(["--otlp-grpc", "--otlp-http", "--http"], ports, strict=True):
            command += [flag, str(port)]
        with running(command, ports, {} if project else {"DOCKER_HOST": f"unix://{folder}/none"}) as receiver:
            yield receiver
