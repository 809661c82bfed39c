"""The streams that both receivers get: traces of one shape, in batches of 512 spans from one service each."""

import json
import random
import struct
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

BATCH = 512
SERVER, CLIENT = 2, 3
Attributes = dict[str, str | int]


class Role(NamedTuple):
    """One span of a trace. Times are in milliseconds."""

    service: str
    kind: int
    parent: int | None
    start: int
    end: int
    # Whose route it serves or calls.
    target: str


SHOP = (
    Role("frontend", SERVER, None, 0, 40, "frontend"),
    Role("frontend", CLIENT, 0, 1, 20, "cart"),
    Role("frontend", CLIENT, 0, 1, 15, "catalog"),
    Role("frontend", CLIENT, 0, 22, 36, "advice"),
    Role("cart", SERVER, 1, 2, 19, "cart"),
    Role("cart", CLIENT, 4, 5, 15, "pricing"),
    Role("pricing", SERVER, 5, 6, 14, "pricing"),
    Role("catalog", SERVER, 2, 2, 14, "catalog"),
    Role("catalog", CLIENT, 7, 4, 9, "db"),
    Role("advice", SERVER, 3, 23, 35, "advice"),
)
CHAIN = (
    Role("frontend", SERVER, None, 0, 40, "frontend"),
    Role("frontend", CLIENT, 0, 2, 38, "orders"),
    Role("orders", SERVER, 1, 3, 37, "orders"),
    Role("orders", CLIENT, 2, 8, 32, "stock"),
    Role("stock", SERVER, 3, 9, 31, "stock"),
    Role("stock", CLIENT, 4, 14, 26, "prices"),
    Role("prices", SERVER, 5, 15, 25, "prices"),
)
SERVICES = list(dict.fromkeys(role.service for role in SHOP))
SPANS_PER_ROUND = BATCH * len(SHOP)


def describe(role: Role, route: int, draw: random.Random) -> tuple[str, Attributes]:
    """A span's name and its ten attributes, as the semantic conventions have them."""
    folder, item = f"/{role.target}/{chr(97 + route // 26)}{chr(97 + route % 26)}", draw.randrange(10**4, 10**5)
    network: Attributes = {"server.address": role.target, "server.port": 8080, "network.peer.address": "172.18.0.7"}
    network["network.peer.port"] = draw.randrange(32768, 61000)
    if role.target == "db":
        query = {"db.query.text": "SELECT name, price FROM items WHERE id = $1", "db.operation.name": "SELECT"}
        names = {"db.system.name": "postgresql", "db.namespace": "shop", "db.collection.name": "items"}
        return "SELECT items", {**network, **query, **names, "thread.id": draw.randrange(1, 64)}
    http: Attributes = {"http.request.method": "GET", "http.response.status_code": 200, "url.scheme": "http"}
    http["user_agent.original"] = "Go-http-client/1.1"
    if role.kind == CLIENT:
        url = f"http://{role.target}:8080{folder}/{item}"
        return "GET", {**http, **network, "url.full": url, "network.protocol.version": "1.1"}
    return f"GET {folder}/{{id}}", {**http, **network, "http.route": f"{folder}/{{id}}", "url.path": f"{folder}/{item}"}


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number: int, content: bytes) -> bytes:
    return varint(number << 3 | 2) + varint(len(content)) + content


def protobuf_pairs(number: int, attributes: Attributes) -> bytes:
    def value(it: str | int) -> bytes:
        return field(1, it.encode()) if isinstance(it, str) else b"\x18" + varint(it)

    return b"".join(field(number, field(1, key.encode()) + field(2, value(it))) for key, it in attributes.items())


def json_pairs(attributes: Attributes) -> bytes:
    def value(it: str | int) -> dict[str, str]:
        return {"stringValue": it} if isinstance(it, str) else {"intValue": str(it)}

    pairs = [{"key": key, "value": value(it)} for key, it in attributes.items()]
    return json.dumps(pairs, separators=(",", ":")).encode()


def template(role: Role, name: str, attributes: Attributes, is_json: bool) -> bytes:
    """A span with holes for its three ids and its two times."""
    if is_json:
        ids = b'"traceId":"%b","spanId":"%b","parentSpanId":"%b"'
        times = b'"startTimeUnixNano":"%d","endTimeUnixNano":"%d"'
        rest = (ids, name.encode(), role.kind, times, json_pairs(attributes))
        return b'{%b,"name":"%b","kind":%d,%b,"attributes":%b,"status":{}}' % rest
    parent = b"%b" if role.parent is None else b"\x22\x08%b"
    middle = field(5, name.encode()) + bytes([0x30, role.kind])
    tail = protobuf_pairs(9, attributes) + field(15, b"")
    length = 18 + 10 + (0 if role.parent is None else 10) + len(middle) + 18 + len(tail)
    head, middle, tail = (part.replace(b"%", b"%%") for part in (b"\x12" + varint(length), middle, tail))
    return head + b"\x0a\x10%b\x12\x08%b" + parent + middle + b"\x39%b\x41%b" + tail


def request(service: str, spans: list[bytes], is_json: bool) -> bytes:
    resource: Attributes = {"service.name": service, "host.name": f"{service}-1", "telemetry.sdk.language": "go"}
    if is_json:
        scope = b'{"scope":{"name":"http"},"spans":[%b]}' % b",".join(spans)
        return b'{"resourceSpans":[{"resource":{"attributes":%b},"scopeSpans":[%b]}]}' % (json_pairs(resource), scope)
    scope = field(1, field(1, b"http")) + b"".join(spans)
    return field(1, field(1, protobuf_pairs(1, resource)) + field(2, scope))


@dataclass
class Stream:
    """A round is 512 traces of one shop, in as many requests as a trace has spans."""

    rounds: int
    is_json: bool = False
    shops: int = 1
    # Of each service.
    routes: int = 4
    shape: tuple[Role, ...] = SHOP

    @property
    def senders(self) -> list[str]:
        """The service that sends each request of a round."""
        services = dict.fromkeys(role.service for role in self.shape)
        return [service for service in services for role in self.shape if role.service == service]

    @property
    def edges(self) -> int:
        return sum(role.kind == CLIENT for role in self.shape) * self.shops * self.routes

    @property
    def spans(self) -> int:
        return self.rounds * BATCH * len(self.shape)

    def __iter__(self) -> Iterator[bytes]:
        draw = random.Random(1)
        templates = [
            [template(role, *describe(role, trace % self.routes, draw), self.is_json) for role in self.shape]
            for trace in range(BATCH)
        ]
        for number in range(self.rounds):
            spans: dict[str, list[bytes]] = {service: [] for service in self.senders}
            began = time.time_ns() - 10**9
            for trace in templates:
                began += draw.getrandbits(21)
                self.fill(trace, draw.randbytes(16 + 8 * len(self.shape)), began, spans)
            for service, own in spans.items():
                for at in range(0, len(own), BATCH):
                    yield request(f"{service}{number % self.shops}", own[at : at + BATCH], self.is_json)

    def fill(self, trace: list[bytes], noise: bytes, began: int, spans: dict[str, list[bytes]]) -> None:
        noise, width = (noise.hex().encode(), 16) if self.is_json else (noise, 8)
        ids = [noise[at : at + width] for at in range(0, len(noise), width)]
        trace_id = ids[-1] + ids[-2]
        for role, own, text in zip(self.shape, ids, trace, strict=False):
            times = (began + role.start * 1_000_003, began + role.end * 1_000_003)
            stamps = times if self.is_json else (struct.pack("<Q", times[0]), struct.pack("<Q", times[1]))
            spans[role.service].append(
                text % (trace_id, own, b"" if role.parent is None else ids[role.parent], *stamps)
            )
