"""Limits on a config file, far above any real one, that keep reading it quick and safe."""

import re
from pathlib import Path

from sfevents.errors import ConfigError

_DEEPEST = 32
_MOST_DIGITS = 19
# Closing quotes are optional, so that a text that is never closed is scanned only once.
_TEXT_OR_COMMENT = re.compile(
    r"""
      "{3} (?: \\[\s\S] | [^"\\] | "(?!"") )*+ "{0,5}
    | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: \\. | [^"\\\n] )*+ "?
    | ' [^'\n]* '?
    | \# .*
    """,
    re.VERBOSE,
)


def check_keys(text: str, path: Path) -> None:
    """Call it before parsing: the parser's memory grows with the square of a key's parts."""
    keys_and_numbers = re.split(r"[\n=,]", _TEXT_OR_COMMENT.sub("", text))
    if any(piece.count(".") >= _DEEPEST for piece in keys_and_numbers):
        raise too_deep(path)


def check_values(value: object, path: Path, depth: int = 0) -> None:
    if depth > _DEEPEST:
        raise too_deep(path)
    if isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS:
        raise number_too_long(path)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            check_values(item, path, depth + 1)


def too_deep(path: Path) -> ConfigError:
    return ConfigError(
        f"{path} is nested too deeply. A key can have at most {_DEEPEST} dotted parts, and tables "
        "and lists as many levels. Check that this is the right file."
    )


def number_too_long(path: Path) -> ConfigError:
    return ConfigError(
        f"{path} holds a number that is too long: it can have at most {_MOST_DIGITS} digits. "
        "Correct it or, if it is meant as text, put it in quotes."
    )
