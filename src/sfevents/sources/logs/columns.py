"""The names and types of a log file's columns, and turning their text into values."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import msgspec

from sfevents.records.event import LogFileEvent
from sfevents.records.schema import TYPES, Kind, convert

_KINDS: dict[str, Kind] = {
    "boolean": "boolean",
    "datetime": "time",
    "double": "number",
    "number": "number",
}
_COMPACT_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d+)?)")
DERIVED_TIME = "TIMESTAMP_DERIVED"
TIME_COLUMNS = (DERIVED_TIME, "TIMESTAMP")
SURPLUS = "sf_surplus"
# As a struct's field a type is analysed once, and not again for each column that is converted.
_HOLDERS = {
    kind: msgspec.defstruct("Column", [("values", list[annotation])], array_like=True)  # type: ignore[valid-type]
    for kind, annotation in TYPES.items()
}


def column_names(header: list[str]) -> list[str]:
    """Distinct in any letter case, as SQL needs them, and clear of our own fields."""
    taken = {*LogFileEvent.__struct_encode_fields__, SURPLUS}
    names = []
    for cell in header:
        name = re.sub(r'["\\\x00-\x1f]', "_", cell) or "_"
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names.append(name)
    return names


def column_kinds(header: list[str], listed_names: str, listed_types: str) -> list[Kind]:
    """Either list can be cut short. A column whose type is not known is text."""
    types = listed_types.lower().split(",")
    in_order = ",".join(header).startswith(listed_names)
    by_name = dict(zip(header if in_order else listed_names.split(","), types, strict=False))
    kinds = [_KINDS.get(by_name.get(name, "").strip(), "text") for name in header]
    # 20130715233322.670 has more digits than a double keeps.
    return [
        "text" if name in TIME_COLUMNS and kind != "time" else kind
        for name, kind in zip(header, kinds, strict=True)
    ]


def _time(text: str) -> datetime:
    if parts := _COMPACT_TIME.fullmatch(text):
        text = "{}-{}-{}T{}:{}:{}".format(*parts.groups())
    time: datetime = convert(text, "time")
    return time


def typed_column(
    cells: Sequence[str], kind: Kind, name: str, unfit: dict[int, dict[str, Any]]
) -> Any:
    is_full = all(cells)
    values: list[str | None] = list(cells) if is_full else [cell or None for cell in cells]
    if kind == "text":
        return values
    # Lax conversion would read "null" as None, and a compact time as a count of seconds.
    with suppress(ValueError):
        holder: Any = msgspec.convert([values], _HOLDERS[kind], strict=kind == "time")
        typed: list[Any] = holder.values
        in_utc = kind != "time" or {time.tzinfo for time in typed if time} <= {UTC}
        if in_utc and typed.count(None) == (0 if is_full else values.count(None)):
            return typed
    typed = [None] * len(cells)
    for at, cell in enumerate(cells):
        try:
            typed[at] = None if not cell else _time(cell) if kind == "time" else convert(cell, kind)
        except (ValueError, OverflowError):
            unfit.setdefault(at, {})[name] = cell
    return typed
