"""Files that are private to the user and survive a power cut."""

import errno
import os
import re
from pathlib import Path
from typing import BinaryIO

from sfevents.errors import ConfigError


def resolve(path: str | os.PathLike[str], base: Path) -> Path:
    """The absolute form of a path that may start with `~` or be relative to `base`."""
    text = os.fspath(path)
    if re.search(r"[\x00-\x1f]", text):
        raise ConfigError(
            f"The path {text!r} holds a control character. In a config file, write a Windows path "
            "in 'single quotes'."
        )
    if variable := re.match(r"\$(\w+)", text):
        raise ConfigError(f"The path {text} starts with a variable. Write ${{{variable[1]}}}.")
    try:
        return (base / os.path.expanduser(text)).resolve()  # noqa: PTH111 (Path's raises on ~nobody)
    except UnicodeEncodeError:
        raise ConfigError(f"This locale cannot name the path {text}. Set LANG=C.UTF-8.") from None


def make_folder(folder: Path) -> None:
    """Create `folder` and its parents. Folders that exist keep their permissions."""
    if not folder.is_dir():
        if folder.exists() and not folder.is_dir():  # a racing run may just have made it
            raise NotADirectoryError(errno.ENOTDIR, "Not a folder", str(folder))
        make_folder(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        sync_folder(folder.parent)


def create(path: Path, mode: str = "wb") -> BinaryIO:
    """Open for writing. A new file is readable by the user alone."""
    make_folder(path.parent)
    file: BinaryIO = open(  # type: ignore[assignment]  # noqa: SIM115
        path, mode, opener=lambda name, flags: os.open(name, flags, 0o600)
    )
    return file


def sync_file(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def start_writing_out(file: BinaryIO) -> None:
    """Let the disk work meanwhile, so that the fsync of a large file has little left to do."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def sync_folder(folder: Path) -> None:
    if os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def rename(source: Path, target: Path) -> None:
    make_folder(target.parent)
    source.replace(target)
    sync_folder(target.parent)
