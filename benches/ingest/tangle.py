"""A graph full of cycles: services of 30 operations that call each other at random."""

import random
import struct
import time
from collections.abc import Iterator

from stream import BATCH, SERVER, field, protobuf_pairs

OPERATIONS, DEPTH = 30, 10
SPANS_PER_SERVICE = 200


def span(trace: bytes, number: int, operation: int, began: int) -> bytes:
    """In a resource of its own. Span `number` is the child of the one before it."""
    service, route = divmod(operation, OPERATIONS)
    ids = field(1, trace) + field(2, number.to_bytes(8)) + field(4, (number - 1).to_bytes(8))
    times = struct.pack("<BQBQ", 0x39, began + number * 10**6, 0x41, began + (3 * DEPTH - number) * 10**6)
    body = ids + field(5, f"op{route}".encode()) + bytes([0x30, SERVER]) + times
    resource = protobuf_pairs(1, {"service.name": f"frontend{service}"})
    return field(1, field(1, resource) + field(2, field(2, body)))


def requests(services: int) -> Iterator[bytes]:
    draw, spans = random.Random(1), []
    for _ in range(services * SPANS_PER_SERVICE // DEPTH):
        trace, began = draw.randbytes(16), time.time_ns() - 10**9
        spans += [span(trace, number + 1, draw.randrange(services * OPERATIONS), began) for number in range(DEPTH)]
    for at in range(0, len(spans), BATCH):
        yield b"".join(spans[at : at + BATCH])
