"""What a folder can say of itself. Each format that shares it has its own notes."""

import errno
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cached_property

from sfevents.records.catalogue import Entry, is_built_in, is_source_name
from sfevents.sinks.contents import UnreadableError
from sfevents.sinks.files.contents import FileFormat, read_file
from sfevents.sinks.files.folder import Folder
from sfevents.sinks.holdings import NOT_ALLOWED, Holdings, second_of, time_field
from sfevents.tools.spans import Span

_OUR_NAME = re.compile(r"/\d{8}T\d{6}Z-\w+-\d+\.")
_LARGEST_NOTE = 2**20


class FolderHoldings(Holdings):
    def __init__(
        self, folder: Folder, file_format: FileFormat, note_progress: Callable[[], None]
    ) -> None:
        self._folder = folder
        self._format = file_format
        self._note_progress = note_progress
        self._numbers = itertools.count(1)
        self._asked_before: set[str] = set()

    @cached_property
    def _top_level(self) -> list[str]:
        return self._folder.top_level()

    def sources(self, org: str, noted: Collection[str]) -> list[str]:
        named_like_one = filter(is_source_name, self._top_level)
        sources = [name for name in named_like_one if any(map(self._files, self._days(name)))]
        self._confirm_access(sources)
        return sources

    def _confirm_access(self, sources: list[str]) -> None:
        """One file that is closed to us is a fault of that file. If all are, we may not read."""
        for source in sources:
            for day in self._days(source):
                if any(self._may_open(name) for name in self._files(day)):
                    return
        if sources:
            raise PermissionError(errno.EACCES, "none of its files can be opened")

    def _may_open(self, name: str) -> bool:
        self._note_progress()
        try:
            self._folder.open(name).close()
        except NOT_ALLOWED:
            return False
        except OSError:  # such as a broken link, which is named when its day is read
            pass
        return True

    def _days(self, source: str) -> list[str]:
        try:
            return sorted(self._folder.days(source), reverse=True)
        except PermissionError:
            if is_built_in(source):
                raise
            return []  # somebody else's folder

    def _files(self, day: str) -> list[str]:
        return sorted(filter(self._format.may_have_written, self._folder.files(day)))

    def newest(self, org: str, entry: Entry, within: Span) -> int | None:
        for day in self._days(entry.name):
            start = second_of(day.partition("=")[2])
            if start is None or start >= within.stop:
                continue
            seconds = (
                second
                for name in self._files(day)
                for second in self._seconds_in(name, org, entry, start)
                if second < within.stop
            )
            if (newest := max(seconds, default=None)) is not None or start < within.start:
                return newest
        return None

    def _seconds_in(self, name: str, org: str, entry: Entry, day: int) -> Iterator[int]:
        """Where a file does not say more, it has an event at the start of its day."""
        self._note_progress()
        fields, field = None, None
        try:
            for record in read_file(self._folder, name, self._format.read_records):
                if record.get("sf_org") != org:
                    if _OUR_NAME.search(name):  # such a file has one org's events
                        return
                    continue
                if record.keys() != fields:
                    fields, field = record.keys(), time_field(entry, record)
                yield second_of(record.get(field or "")) or day
        except UnreadableError:
            yield day

    def lists_note(self, name: str) -> bool:
        with suppress(*NOT_ALLOWED):
            return self._file_of(name) in self._top_level
        return False

    def read_note(self, name: str) -> bytes | None:
        file_name = self._file_of(name)
        with suppress(*NOT_ALLOWED):  # a folder that we may not list can still have it
            if name not in self._asked_before and file_name not in self._top_level:
                self._asked_before.add(name)  # by the next time, it may have been written
                return None
        try:
            with self._folder.open(file_name) as file:
                return file.read(_LARGEST_NOTE)
        except FileNotFoundError:
            return None

    def write_note(self, name: str, content: bytes, tag: str) -> None:
        self._folder.put(self._file_of(name), content, f".{tag}-note{next(self._numbers)}.tmp")

    def _file_of(self, note: str) -> str:
        # No suffix that a reader of events would look for.
        return "-".join(filter(None, ["_sfevents", self._format.name, note])) + ".note"
