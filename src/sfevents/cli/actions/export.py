"""`sfevents export`: a range of events on standard output, with no ledger."""

import io
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing

from sfevents.cli.options import Options
from sfevents.errors import ConfigError, Error, StoppedError
from sfevents.records.catalogue import LOG_FILE, select
from sfevents.records.choice import choose_fields
from sfevents.records.page import Page
from sfevents.records.schema import Kind
from sfevents.shaping.shape import Shape
from sfevents.sinks.files.csv import CsvWriter
from sfevents.tools.text import printable

log = logging.getLogger("sfevents")


def export_events(
    options: Options,
    sources: tuple[str, ...],
    since: str,
    until: str | None,
    fields: tuple[str, ...],
    form: str,
) -> int:
    choice = choose_fields(fields or None, keeps_class=False)
    if choice and form == "ocsf":
        raise ConfigError(
            "OCSF needs every field to tell what an event means. Leave out --fields, or use "
            "--format jsonl."
        )
    with options.runner() as runner:
        entries = select(sources, runner.config.declared).entries
        if form == "csv" and (len(entries) > 1 or entries[0].name == LOG_FILE):
            raise ConfigError(
                "CSV has one header, so it takes one source, such as LoginEvent or "
                "EventLogFile.Login. Export each in turn, or use --format jsonl."
            )
        pages = runner.pages(sources, since, until, options.workers, choice, warns=True)
        with closing(pages):
            _print(_as_csv(pages) if form == "csv" else _as_json(pages, form))
    return 0


def _as_json(pages: Iterable[Page], form: str) -> Iterator[bytes]:
    shape = Shape(format="ocsf" if form == "ocsf" else "plain")
    for page in pages:
        yield from shape.apply(page).json_blocks()


def _as_csv(pages: Iterable[Page]) -> Iterator[bytes]:
    """The newest events give the header. Older log files often lack some of its columns."""
    buffer = io.BytesIO()
    writer = CsvWriter(buffer, escape_formulas=True)
    header: dict[str, Kind] = {}
    for page in pages:
        kinds = page.schema.kinds
        header = header or kinds
        if added := [name for name in kinds if name not in header]:
            raise Error(
                f"Older events have the field {added[0][:80]!r}, which the CSV's header lacks, so "
                "the output is incomplete. Export a shorter range, or use --format jsonl."
            )
        schema = page.schema.with_only(
            {name: kinds.get(name, kind) for name, kind in header.items()}
        )
        writer.write(page.narrow(schema, kinds))
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def _print(blocks: Iterable[bytes]) -> None:
    is_empty = True
    try:
        for block in blocks:
            is_empty = False
            if sys.stdout.isatty():  # an event's text must not steer the terminal
                for line in block.splitlines():
                    print(printable(line.decode("utf-8-sig")))
            else:
                sys.stdout.buffer.write(block)
    except StoppedError as error:  # exit 75 would promise that progress is saved
        raise Error(
            "The export is incomplete: the org's daily API calls are spent, or have reached "
            "api_limit. Run it again when calls are free, or raise api_limit."
        ) from error
    if is_empty:
        log.warning("The org showed no events in this range.")
