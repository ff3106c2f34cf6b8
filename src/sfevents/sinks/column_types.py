"""A column keeps the type that it had first, though a log column's can change from day to day."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import msgspec

from sfevents.records.identity import as_text
from sfevents.records.schema import Kind, convert
from sfevents.records.slices import Columns


def fit_columns(columns: Columns, kinds: Mapping[str, Kind], first: Mapping[str, Kind]) -> None:
    """Change columns from their `kinds` to their `first` kinds. Misfits move to `sf_unfit`."""
    for name, kind in kinds.items():
        if first[name] != kind and name in columns:
            _fit_column(columns, name, first[name])


def _fit_column(columns: Columns, name: str, kind: Kind) -> None:
    values = list(columns[name])
    unfit = list(columns.get("sf_unfit") or [None] * len(values))
    for at, value in enumerate(values):
        try:
            values[at] = None if value is None else _without_loss(value, kind)
        except (ValueError, OverflowError):
            # A new dict, since other sinks get the same event.
            values[at], unfit[at] = None, {**(unfit[at] or {}), name: value}
    columns[name], columns["sf_unfit"] = values, unfit


def _without_loss(value: Any, kind: Kind) -> Any:
    """`value` as that kind, or ValueError if it would not read the same afterwards."""
    text = _spellings(value)[0]
    if kind == "text":
        return text
    converted = convert(text, kind)
    if text not in _spellings(converted):
        raise ValueError("the value would change")
    return converted


def _spellings(value: Any) -> list[str]:
    """How we write a value as text, and then how a log file does if that differs."""
    if isinstance(value, bool):
        return [as_text(value), str(int(value))]
    if isinstance(value, datetime):
        in_milliseconds = value.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        return [msgspec.to_builtins(value), in_milliseconds]
    return [as_text(value)]
