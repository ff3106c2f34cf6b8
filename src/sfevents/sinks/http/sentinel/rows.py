"""An event as a row of the Sentinel table, within Azure's limit on the size of a value."""

from bisect import bisect_right
from datetime import UTC, datetime
from typing import Any

import msgspec

from sfevents.records.event import Event
from sfevents.records.meanings import Role
from sfevents.records.page import Page
from sfevents.records.schema import Schema

_LARGEST_EVENT = 65_536
_LARGEST_FILTER_VALUE = 1024
_BYTES_PER_LIST_ITEM = 16  # about an id's length, so a list is cut like a text of its size
_MEMBERS_PER_BYTE = 32  # so an object loses members only when its values are already short
_ORDINARY_NAME = 255
_CUT_ROW_OPENING = b'{"sf_truncated":true'

# Each column takes the first field of these roles that has a value.
_FILTER_COLUMNS = {
    "UserId": [Role.USER_ID],
    "Username": [Role.USER_NAME, Role.ADDED_NAME],
    "SourceIp": [Role.ADDRESS],
    "LoginKey": [Role.LOGIN],
    "SessionKey": [Role.SESSION],
}


def rows(page: Page) -> list[bytes]:
    """Each event's row, as JSON."""
    # Azure replaces a TimeGenerated that is over two days old, and an Auxiliary table refuses a
    # request whose values of it span 30 minutes. The time of sending is safe from both.
    shared = {
        "TimeGenerated": _six_decimals(datetime.now(UTC)),
        "sf_org": page.schema.org,
        "sf_source": page.schema.source,
    }
    filters = _filter_attributes(page.schema)
    made = []
    for event, when, line in zip(page.events(), page.own_times(), page.json_lines(), strict=True):
        is_too_large = len(line) > _LARGEST_EVENT
        row = {
            "sf_truncated": is_too_large,  # first, where `is_cut` looks
            **shared,
            "EventTime": _six_decimals(when),
            "sf_id": event.sf_id,
            **{column: _first_text(event, names) for column, names in filters.items()},
            "Event": msgspec.Raw(cut_to_fit(line) if is_too_large else line),
        }
        made.append(msgspec.json.encode(row))
    return made


def is_cut(row: bytes) -> bool:
    return row.startswith(_CUT_ROW_OPENING)


def cut_to_fit(line: bytes) -> bytes:
    """The JSON object with its longest values cut to one length, the greatest at which it fits."""
    record = msgspec.json.decode(line)

    def cut_at(length: int) -> bytes:
        return msgspec.json.encode(_shortened(record, length))

    lengths = range(_LARGEST_EVENT)
    first_too_long = bisect_right(lengths, _LARGEST_EVENT, key=lambda length: len(cut_at(length)))
    return cut_at(first_too_long - 1)


def _shortened(value: Any, length: int) -> Any:
    if isinstance(value, str):
        return _start_of(value, length)
    if isinstance(value, list):
        return [_shortened(item, length) for item in value[: length // _BYTES_PER_LIST_ITEM]]
    if isinstance(value, dict):
        names = [name for name in value if len(name) <= max(length, _ORDINARY_NAME)]
        kept = names[: length * _MEMBERS_PER_BYTE]
        return {name: _shortened(value[name], length) for name in kept}
    return value


def _start_of(text: str, most_bytes: int) -> str:
    """Whole characters only."""
    return text[:most_bytes].encode()[:most_bytes].decode(errors="ignore")


def _filter_attributes(schema: Schema) -> dict[str, list[str]]:
    return {
        column: [schema.attributes[field] for field in schema.meanings.fields(*roles)]
        for column, roles in _FILTER_COLUMNS.items()
    }


def _first_text(event: Event, attributes: list[str]) -> str | None:
    for attribute in attributes:
        if value := getattr(event, attribute):
            return _start_of(str(value), _LARGEST_FILTER_VALUE)
    return None


def _six_decimals(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
