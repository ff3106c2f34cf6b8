"""The one home of a rotating refresh token, which overlapping runs share under a lock.

Each exchange kills the token before it, and a second use of a dead token kills the live one too.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import filelock
import msgspec

from sfevents.errors import AuthError, ConfigError
from sfevents.salesforce.flows import Grant
from sfevents.salesforce.settings import OrgSettings
from sfevents.tools import disk
from sfevents.tools.text import cause

_ROOM = 8192
_LOCK_WAIT = 600
_LOGIN_HOSTS = ("https://login.salesforce.com", "https://test.salesforce.com")


class _Saved(msgspec.Struct):
    origin: str
    """A digest of the chain and the `url` at its start, which is all that version 0.1.0 has."""
    grant: Grant
    chain: str | None = None
    """A digest of the app and the configured token, which outlasts a change of `url`."""
    url: str | None = None
    """Where the session was made."""


def _digest(*parts: str | None) -> str:
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:32]


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.new")


def _signpost_folder(without_a_home: Path) -> Path:
    user_state = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
    try:
        return disk.resolve(user_state, Path()) / "sfevents"
    except ConfigError:
        return without_a_home


def _token_files(folder: Path, signposts: Path) -> Iterator[Path]:
    """Those of every chain, and those of which there is only a draft."""
    with suppress(OSError):
        yield from sorted(folder.glob("token-*.json"))
        yield from (folder / draft.stem[1:] for draft in folder.glob(".token-*.json.new"))
    with suppress(OSError):
        for signpost in sorted(signposts.glob("token-*.path")):
            if written := signpost.read_bytes():  # a racing run may be writing it
                yield Path(os.fsdecode(written))


class TokenFile:
    def __init__(
        self, settings: OrgSettings, default_folder: Path, former_urls: Callable[[], Iterable[str]]
    ) -> None:
        self._settings = settings
        self._former_urls = former_urls
        # A newly configured token starts a new chain, whatever an old file says.
        self._chain = _digest(settings.client_id, settings.refresh_token)
        self._origin = self._origin_at(settings.url)
        self._path = settings.token_file or self._find_home(default_folder)
        self._draft = _draft_of(self._path)

    def _origin_at(self, url: str) -> str:
        return _digest(url, self._settings.client_id, self._settings.refresh_token)

    def _is_ours(self, saved: _Saved) -> bool:
        if saved.chain:
            return saved.chain == self._chain
        # Version 0.1.0 did not keep `url`, so each address that it can have been is tried.
        likely = (self._settings.url, saved.grant.instance_url, *_LOGIN_HOSTS)
        if saved.origin in map(self._origin_at, likely):
            return True
        return saved.origin in map(self._origin_at, self._former_urls())

    def _holds_our_chain(self, path: Path) -> bool:
        for file in (_draft_of(path), path):
            with suppress(OSError, ValueError):
                return self._is_ours(msgspec.json.decode(file.read_bytes(), type=_Saved))
        return False

    def _find_home(self, default_folder: Path) -> Path:
        """Beside the state, which a container keeps. A signpost leads other states to it."""
        path = default_folder / f"token-{self._origin[:16]}.json"
        signpost = _signpost_folder(default_folder) / f"{path.stem}.path"
        if not path.exists():
            files = _token_files(default_folder, signpost.parent)
            if begun := next(filter(self._holds_our_chain, files), None):
                return begun
        with suppress(OSError):  # without a writable home, runs must share a state folder
            disk.make_folder(signpost.parent)
            with filelock.FileLock(f"{signpost}.lock", timeout=_LOCK_WAIT):
                known = Path(os.fsdecode(signpost.read_bytes())) if signpost.exists() else path
                if known.parent.is_dir() and known.name == path.name and not path.exists():
                    path = known
                disk.make_folder(path.parent)
                signpost.write_bytes(os.fsencode(path))
        return path

    def renew(self, stale: Grant | None, exchange: Callable[[str], Grant]) -> Grant:
        """The saved session, unless it is the `stale` one; then a new one, saved before use."""
        try:
            disk.make_folder(self._path.parent)
            with filelock.FileLock(f"{self._path}.lock", timeout=_LOCK_WAIT, mode=0o600):
                self._adopt_draft()
                saved = self._read()
                if saved and saved.grant != stale and self._was_made_here(saved):
                    return saved.grant
                return self._rotate(saved, exchange)
        except OSError as error:
            raise AuthError(
                f"Cannot keep the refresh token in {self._path} ({cause(error)}). "
                "Set token_file to a place that this user can write to, and that has file locks."
            ) from None

    def _was_made_here(self, saved: _Saved) -> bool:
        """A session from before a change of `url` may lead to a host that is no longer ours."""
        return saved.url == self._settings.url if saved.url else saved.origin == self._origin

    def _read(self) -> _Saved | None:
        try:
            saved = msgspec.json.decode(self._path.read_bytes(), type=_Saved)
        except FileNotFoundError:
            return None
        except ValueError:
            raise AuthError(
                f"{self._path} is not a token file, or is damaged. Remove it, authorize the app "
                "again and set the new refresh_token."
            ) from None
        return saved if self._is_ours(saved) else None

    def _rotate(self, saved: _Saved | None, exchange: Callable[[str], Grant]) -> Grant:
        current = str(saved.grant.refresh_token if saved else self._settings.refresh_token)
        origin = saved.origin if saved else self._origin
        with disk.create(self._draft) as file:
            # A full disk must show before the exchange, while the old token still works.
            file.write(b" " * _ROOM)
            disk.sync_file(file)
            grant = exchange(current)
            grant = msgspec.structs.replace(grant, refresh_token=grant.refresh_token or current)
            file.seek(0)
            file.write(msgspec.json.encode(_Saved(origin, grant, self._chain, self._settings.url)))
            disk.sync_file(file)
        disk.rename(self._draft, self._path)
        return grant

    def _adopt_draft(self) -> None:
        """A run that died just before its rename has left the only live token there."""
        with suppress(FileNotFoundError, ValueError):
            msgspec.json.decode(self._draft.read_bytes(), type=_Saved)
            disk.rename(self._draft, self._path)
