"""The options that `archive` acts on."""

from pathlib import Path
from typing import NamedTuple

from sfevents.errors import ConfigError
from sfevents.tools.times import parse_duration


class Upkeep(NamedTuple):
    merge: bool = False
    keep: int | None = None
    """In seconds."""
    seal_key_file: Path | None = None


def parse_keep(value: object, label: str) -> int:
    """A bare number is refused: taken for seconds, 400 would remove nearly everything."""
    if not isinstance(value, str) or value.strip().replace(".", "").isdigit():
        raise ConfigError(f'Sink {label}: keep needs a unit, as in keep = "400d".')
    if (seconds := int(parse_duration(value, f"Sink {label}: keep"))) <= 0:
        raise ConfigError(f"Sink {label}: keep must be more than 0. Leave it out to keep all.")
    return seconds
