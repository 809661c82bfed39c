"""The ways to send a stream."""

import gzip
import http.client
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle

import grpc  # type: ignore[import-untyped]
from processes import Receiver
from stream import BATCH

EXPORT = "/opentelemetry.proto.collector.trace.v1.TraceService/Export"


@dataclass(frozen=True)
class Wire:
    is_grpc: bool = False
    is_json: bool = False
    is_gzip: bool = False

    def __str__(self) -> str:
        parts = ["gRPC" if self.is_grpc else "HTTP", "JSON" if self.is_json else "protobuf"]
        return ", ".join(parts + ["gzip"] * self.is_gzip)

    def pack(self, body: bytes) -> bytes:
        """gRPC compresses as it sends."""
        return gzip.compress(body, 6) if self.is_gzip and not self.is_grpc else body

    def send(self, receiver: Receiver, packed: Iterable[bytes], senders: Sequence[str] = ("",)) -> None:
        """One request after another. Over HTTP `senders` take turns, each on its own connection. A refusal is an error."""
        if self.is_grpc:
            with grpc.insecure_channel(f"127.0.0.1:{receiver.grpc}", [("grpc.enable_http_proxy", 0)]) as channel:
                for body in packed:
                    channel.unary_unary(EXPORT)(body, compression=grpc.Compression.Gzip if self.is_gzip else None)
            return
        headers = {"content-type": "application/json" if self.is_json else "application/x-protobuf"}
        headers |= {"content-encoding": "gzip"} if self.is_gzip else {}
        connections = {sender: http.client.HTTPConnection("127.0.0.1", receiver.http) for sender in senders}
        for body, connection in zip(packed, cycle(connections[sender] for sender in senders), strict=False):
            connection.request("POST", "/v1/traces", body, headers)
            reply = connection.getresponse()
            words = reply.read()
            if reply.status != 200:
                raise RuntimeError(f"{self}: answered {reply.status}: {words!r}")
        for connection in connections.values():
            connection.close()


WIRES = [Wire(is_grpc=True), Wire(), Wire(is_grpc=True, is_gzip=True), Wire(is_gzip=True)]
WIRES += [Wire(is_json=True), Wire(is_json=True, is_gzip=True)]


def paced(bodies: Iterable[bytes], spans_per_second: float) -> Iterator[bytes]:
    began = time.monotonic()
    for number, body in enumerate(bodies):
        time.sleep(max(0, began + number * BATCH / spans_per_second - time.monotonic()))
        yield body
