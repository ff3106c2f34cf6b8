"""Builds a batch from events that are made a few at a time.

A quarter of an event's cost is fetching it from memory again, to encode it and to free it. When
only JSON is wanted, both are done while the event is still in the CPU's cache.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from sfevents.records.batch import Batch, json_lines, pick
from sfevents.records.event import Event
from sfevents.records.schema import Schema

FULL_BATCH = 3 * 2**20
"""In bytes of JSON. Events take about twice as much memory."""


class _Lines(NamedTuple):
    text: bytes
    events: int


class BatchBuilder:
    def __init__(self, schema: Schema, *, json_only: bool) -> None:
        self._schema = schema
        self._json_only = json_only
        self._events: list[Event] = []
        self._blocks: list[_Lines] = []
        self._seconds: list[int] = []

    def add(self, events: list[Event], seconds: list[int]) -> None:
        self._seconds += seconds
        if self._json_only:
            self._blocks.append(_Lines(json_lines(events), len(events)))
        else:
            self._events += events

    def build(self) -> Batch:
        if self._json_only:
            return _JsonBatch(self._schema, self._blocks, self._seconds)
        return Batch(self._schema, self._events, self._seconds)


class _JsonBatch(Batch):
    """It has no events, so it goes only to sinks that want nothing but JSON."""

    def __init__(self, schema: Schema, blocks: list[_Lines], seconds: list[int]) -> None:
        self._schema = schema
        self._blocks = blocks
        self._seconds = seconds
        self._refused = {}

    def to_jsonl(self) -> bytes:
        return b"".join(self._jsonl_blocks())

    def _jsonl_blocks(self) -> list[bytes]:
        return [block.text for block in self._blocks]

    def _take(self, positions: Sequence[int]) -> Batch:
        if len(positions) == len(self):
            return self
        blocks = []
        stop = 0
        for block in self._blocks:
            start, stop = stop, stop + block.events
            inside = positions[bisect_left(positions, start) : bisect_left(positions, stop)]
            if len(inside) == block.events:
                blocks.append(block)
            elif inside:
                lines = block.text.split(b"\n")
                text = b"\n".join([*(lines[at - start] for at in inside), b""])
                blocks.append(_Lines(text, len(inside)))
        return _JsonBatch(self._schema, blocks, pick(self._seconds, positions))
