"""Joins a day's small files. The output is checked, put on record and published; then they go."""

import gzip
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, BinaryIO, NamedTuple, cast

import msgspec

from sfevents.records.fingerprints import FingerprintCounter
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files import names
from sfevents.sinks.files.contents import Layout, read_file, reading, unpacked
from sfevents.sinks.files.sink import FileSink
from sfevents.sinks.files.swaps import Swap
from sfevents.tools.digests import FileFacts, Hashing, digest_of

LARGEST = 256 * 2**20


class Examined(NamedTuple):
    facts: FileFacts
    layout: Layout
    id_sum: int
    """With the number of rows, it tells whether two files have the same events, in no memory."""


def examine(sink: FileSink, path: str) -> Examined:
    with reading(), sink.folder.open(path) as file:
        sha256, size = digest_of(file)
        layout = sink.format.read_layout(unpacked(file))
        rows = id_sum = 0
        for sf_id in sink.format.read_ids(unpacked(file)):
            rows, id_sum = rows + 1, id_sum + hash(sf_id)
    return Examined(FileFacts(path, sha256, size, rows, layout.org), layout, id_sum)


class Group:
    """Files that can become one."""

    def __init__(self, first: Examined) -> None:
        self.files: list[Examined] = []
        self._kind = first.layout[:2]
        self._columns: dict[str, tuple[str, Any]] = {}
        self._size = 0

    def admits(self, file: Examined) -> bool:
        """Most readers take SIZE and Size for one column, so those must not meet either."""
        if file.layout[:2] != self._kind or self._size + file.facts.bytes > LARGEST:
            return False
        if self.files and file.layout == self.files[-1].layout:
            return True
        return all(self._columns.get(each[0].lower(), each) == each for each in file.layout.columns)

    def add(self, file: Examined) -> None:
        if not self.files or file.layout != self.files[-1].layout:
            self._columns |= {each[0].lower(): each for each in file.layout.columns}
        self.files.append(file)
        self._size += file.facts.bytes

    @property
    def layout(self) -> Layout:
        return Layout(*self._kind, tuple(self._columns.values()))


def groups(files: Iterable[Examined]) -> list[Group]:
    """Only those of more than one file."""
    found: list[Group] = []
    for file in files:
        group = next((each for each in found if each.admits(file)), None)
        if group is None:
            found.append(group := Group(file))
        group.add(file)
    return [group for group in found if group.files[1:]]


def write(sink: FileSink, group: Group, hidden: str) -> FileFacts:
    """Leaves the output under its hidden name. It raises UnreadableError if that is not right."""
    name = names.parse(group.files[0].facts.path)
    assert name
    with sink.folder.create(hidden) as file:
        hashing = Hashing(file)
        with ExitStack() as stack:
            output: Any = hashing
            if sink.suffix.endswith(".gz"):
                output = stack.enter_context(gzip.GzipFile("", "wb", 3, output, mtime=0))
            try:
                sink.format.join(_opened(sink, group.files), group.layout, cast(BinaryIO, output))
            except ValueError:
                raise UnreadableError("a file is not as sfevents writes them") from None
        rows = sum(each.facts.rows for each in group.files)
        path = names.for_merging(name.source, name.day, sink.suffix)
        is_adopted = any(each.facts.adopted for each in group.files)
        facts = hashing.facts(path, rows, group.layout.org, adopted=is_adopted)
        sink.folder.seal(hidden, file)
    written = examine(sink, hidden)
    expected = (facts.sha256, rows, sum(each.id_sum for each in group.files))
    if (written.facts.sha256, written.facts.rows, written.id_sum) != expected:
        raise UnreadableError("the merged file did not have the same events")
    return facts


def _opened(sink: FileSink, files: Sequence[Examined]) -> Iterator[BinaryIO]:
    for each in files:
        with reading(), sink.folder.open(each.facts.path) as file:
            if digest_of(file)[0] != each.facts.sha256:
                raise UnreadableError(f"{each.facts.path} changed meanwhile")
            yield unpacked(file)


def publish(sink: FileSink, swap: Swap, hidden: str) -> None:
    """From here on, `finish` needs nothing but the folder."""
    sink.folder.put(swap.path, msgspec.json.encode(swap), f"{hidden}-swap.tmp")
    if not sink.folder.publish(hidden, swap.output):
        raise UnreadableError("the merged file was removed before it was published")


def is_whole(sink: FileSink, swap: Swap, present: Iterable[str]) -> bool:
    """Whether the output has every event of these inputs. Anyone could have written a swap."""
    held = FingerprintCounter()
    with suppress(UnreadableError, ValueError, TypeError):
        for mark in _marks(sink, swap.output):
            held.add(mark)
        return all(mark in held for path in present for mark in _marks(sink, path))
    return False


def _marks(sink: FileSink, path: str) -> Iterator[bytes]:
    return (
        bytes.fromhex(sf_id[:16]) for sf_id in read_file(sink.folder, path, sink.format.read_ids)
    )


def finish(sink: FileSink, swap: Swap) -> None:
    sink.folder.delete(swap.inputs)
    sink.folder.delete([swap.path])
