"""Files that are private to the user and survive a power cut."""

import errno
import os
import re
import stat
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from sfevents.errors import ConfigError

Rename = tuple[str, str]
"""The hidden name under which a file is durable, and the name that publishing gives it."""

PRIVATE = 0o600
_NOT_SUPPORTED = {errno.EINVAL, errno.ENOTSUP, errno.ENOSYS}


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
        return (base / with_home(text)).resolve()
    except UnicodeEncodeError:
        raise ConfigError(f"This locale cannot name the path {text}. Set LANG=C.UTF-8.") from None


def with_home(path: str) -> str:
    """A `~` that stayed as it is would name a folder, in a place where nobody looks for it."""
    expanded = os.path.expanduser(path)  # noqa: PTH111 (Path's takes an empty HOME for the root)
    is_own_home = path.partition("/")[0] == "~"
    if expanded.startswith("~") or (is_own_home and os.environ.get("HOME") == ""):
        raise ConfigError(
            f"The path {path} starts with a home folder that this machine does not know. Set HOME, "
            f"or give the whole path. For a folder that really has such a name, write ./{path}."
        )
    return expanded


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
        with suppress(OSError):  # it is only advice, which a share may not take
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def sync_folder(folder: Path) -> None:
    if os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NOT_SUPPORTED:  # such a share keeps its folders by itself
            raise
    finally:
        os.close(descriptor)


def rename(source: Path, target: Path, permissions: int = PRIVATE) -> None:
    make_folder(target.parent, permissions)
    source.replace(target)
    sync_folder(target.parent)


def rename_if_free(source: Path, target: Path, permissions: int = PRIVATE) -> None:
    """It raises FileExistsError rather than replace the target."""
    make_folder(target.parent, permissions)
    try:
        target.hardlink_to(source)
    except OSError as error:
        if isinstance(error, FileExistsError) or os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "It exists already", str(target)) from None
        source.replace(target)  # a share that has no links
    source.unlink(missing_ok=True)
    sync_folder(target.parent)


def lacks_locks(folder: Path) -> bool:
    """Whether its file system refuses file locks. SQLite reports that only as an I/O error."""
    try:
        import fcntl  # Windows has none

        with tempfile.TemporaryFile(dir=folder) as file:
            for lock in (fcntl.flock, fcntl.lockf):
                lock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                lock(file, fcntl.LOCK_UN)
    except (ImportError, OSError) as error:
        return isinstance(error, OSError) and error.errno in {errno.ENOLCK, *_NOT_SUPPORTED}
    return False
