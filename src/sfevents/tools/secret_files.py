"""A secret can be given as the path of a file that holds it: `token_file` for `token`."""

import os
from pathlib import Path

from sfevents.errors import ConfigError
from sfevents.tools.saved_text import decode_text, read_bytes

SUFFIX = "_file"


def read_secret(path: object, base: Path, name: str) -> str:
    """Errors give `name`, and never a path that leads nowhere: it may be the secret itself."""
    if not isinstance(path, str | os.PathLike):
        raise ConfigError(f"{name} must be the path of a file, in quotes.")
    # Links are left unresolved, since those of a pipe such as /dev/stdin lead to no path.
    file = base / os.path.expanduser(os.fspath(path).strip())  # noqa: PTH111 (raises on ~nobody)
    if not os.path.exists(file):  # noqa: PTH110 (Path's raises on a name that is too long)
        raise ConfigError(
            f"{name} names no file that this user can reach. Give the path of a file that holds "
            "the secret, and check the permissions of its folder."
        )
    secret = decode_text(read_bytes(file, name), file).strip()
    if not secret:
        raise ConfigError(f"{name}: {file} is empty. Put the secret in it.")
    if "\n" in secret and "-----BEGIN" not in secret:
        raise ConfigError(f"{name}: {file} has several lines. Leave only the secret in it.")
    return secret


def given_twice(name: str, twin: str) -> ConfigError:
    return ConfigError(f"Both {name} and {twin} are set. Remove one.")
