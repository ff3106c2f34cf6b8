"""A sink's variables, and the `_file` twins of its secret options."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from sfevents.tools.secret_files import SUFFIX, given_twice, read_secret
from sfevents.tools.text import is_secret

# The S3 client has settings of these names, and reads their files itself.
_S3_OWN_FILES = ("web_identity_token_file", "container_authorization_token_file")


def variable(kind: str, option: str) -> str:
    return f"SFEVENTS_{kind}_{option}".upper().replace("-", "_")


def from_environment(kind: str, option: str) -> str | None:
    return os.environ.get(variable(kind, option))


def with_secrets_read(
    kind: str, given: Mapping[str, Any], known: Collection[str], base: Path
) -> dict[str, Any]:
    """The options, with each twin replaced by its secret. Either variable beats either key."""
    options = dict(given)
    for name in filter(is_secret, known):
        twin = name + SUFFIX
        if twin in known:  # a plug-in's own option
            continue
        configured = options.pop(twin, None)
        if path := from_environment(kind, twin):
            if from_environment(kind, name):
                raise given_twice(variable(kind, name), variable(kind, twin))
            options[name] = read_secret(path, Path(), variable(kind, twin))
        elif configured is not None and not from_environment(kind, name):
            if name in options:
                raise given_twice(name, twin)
            options[name] = read_secret(configured, base, twin)
    return options


def with_tables_read(options: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """The same for the twins inside a table, such as `headers`, `producer` or `s3`."""
    return {
        name: _table_read(value, base) if isinstance(value, Mapping) else value
        for name, value in options.items()
    }


def _table_read(table: Mapping[str, Any], base: Path) -> dict[str, Any]:
    read = dict(table)
    for twin in filter(_is_twin, table):
        name = twin[: -len(SUFFIX)]
        if name in table:
            raise given_twice(name, twin)
        read[name] = read_secret(read.pop(twin), base, twin)
    return read


def _is_twin(key: object) -> bool:
    name = str(key).lower()
    return name.endswith(SUFFIX) and is_secret(name) and not name.endswith(_S3_OWN_FILES)
