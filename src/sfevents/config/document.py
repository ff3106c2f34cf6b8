"""A TOML file as people really save it, read into tables with forgiving keys."""

import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from sfevents.config import limits
from sfevents.errors import ConfigError
from sfevents.tools.saved_text import decode_text, read_bytes
from sfevents.tools.text import suggestion

_VARIABLE = re.compile(r"\$(\$?)\{(\w+)\}")


def read_toml(path: Path) -> dict[str, Any]:
    text = decode_text(read_bytes(path, "the config file"), path)
    # Spaces pasted from a web page are not TOML's spaces.
    text = re.sub(r"(?m)^[^\"'#\n]*", lambda match: match[0].replace("\xa0", " "), text)
    limits.check_keys(text, path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line itself is not shown, since it may hold a secret.
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else ""
        hint = 'Write each setting as key = "value".'
        if re.search("[“”‘’]", line):
            hint = "Replace its curly quotes with straight ones."
        elif "\\" in line:
            hint = "Write a Windows path in 'single quotes', or with forward slashes."
        raise ConfigError(f"{path} is not valid TOML: {error}. {hint}") from None
    except RecursionError:
        raise limits.too_deep(path) from None
    except ValueError:  # Python refuses to convert thousands of digits
        raise limits.number_too_long(path) from None
    limits.check_values(document, path)
    return document


def fold(key: str) -> str:
    return re.sub(r"[\s-]", "_", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", key.strip())).lower()


def table(value: Any, where: str, known: Collection[str] | None = None) -> dict[str, Any]:
    """A table with its keys in lower case, each checked against `known`."""
    if not isinstance(value, Mapping):
        heading = where.replace("sinks]", "sinks.NAME]")
        raise ConfigError(f"{where} must be a table: a line {heading} with its keys below it.")
    folded: dict[str, Any] = {}
    for written, item in value.items():
        key = fold(written)
        if key in folded:
            raise ConfigError(f"{where} has {key} twice. Remove one.")
        if known is not None and key not in known:
            raise ConfigError(
                f"Unknown key {written[:60]!r} in {where}.{suggestion(key, known)} "
                f"It takes: {', '.join(known)}."
            )
        folded[key] = item
    return folded


def expand(value: Any, where: str) -> Any:
    """Fill in each ${VARIABLE}. $${NAME} stands for the text ${NAME}."""

    def lookup(match: re.Match[str]) -> str:
        if match[1]:
            return match[0][1:]
        if not os.environ.get(match[2]):
            raise ConfigError(
                f"{where} uses the variable {match[2]}, which is not set or is empty. Set it "
                "where sfevents runs; if `init` named a .env file, load it with `. FILE`."
            )
        return os.environ[match[2]]

    if isinstance(value, str):
        return _VARIABLE.sub(lookup, value)
    if isinstance(value, list):
        return [expand(item, where) for item in value]
    if isinstance(value, dict):
        return {key: expand(item, where) for key, item in value.items()}
    return value
