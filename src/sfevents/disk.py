"""Files that are private to the user and survive a power cut."""

import errno
import os
import re
import stat
from pathlib import Path
from typing import BinaryIO

from sfevents.errors import ConfigError

PRIVATE = 0o600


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


def make_folder(folder: Path, permissions: int = PRIVATE) -> None:
    """Create `folder` and its parents, for files with these permissions.

    Folders that exist keep theirs.
    """
    if not folder.is_dir():
        if folder.exists() and not folder.is_dir():  # a racing run may just have made it
            raise NotADirectoryError(errno.ENOTDIR, "Not a folder", str(folder))
        make_folder(folder.parent, permissions)
        may_enter = (permissions & 0o444) >> 2
        folder.mkdir(mode=permissions | may_enter, exist_ok=True)
        if permissions != PRIVATE:
            _undo_umask(folder, permissions | may_enter)
        sync_folder(folder.parent)


def create(path: Path, mode: str = "wb", permissions: int = PRIVATE) -> BinaryIO:
    """Open for writing. By default, a new file is readable by the user alone."""
    make_folder(path.parent, permissions)
    file: BinaryIO = open(  # type: ignore[assignment]  # noqa: SIM115
        path, mode, opener=lambda name, flags: os.open(name, flags, permissions)
    )
    if permissions != PRIVATE:
        _undo_umask(path, permissions)
    return file


def _undo_umask(path: Path, permissions: int) -> None:
    """It only adds, so that a folder keeps the setgid bit that hands down its group."""
    present = stat.S_IMODE(path.stat().st_mode)
    if permissions & ~present:
        path.chmod(present | permissions)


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


def rename(source: Path, target: Path, permissions: int = PRIVATE) -> None:
    make_folder(target.parent, permissions)
    source.replace(target)
    sync_folder(target.parent)
