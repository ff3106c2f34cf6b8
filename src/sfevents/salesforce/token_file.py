"""The one home of a rotating refresh token, which overlapping runs share under a lock.

Each exchange kills the token before it, and a second use of a dead token kills the live one too.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import filelock
import msgspec

from sfevents import disk
from sfevents.errors import AuthError
from sfevents.salesforce.flows import Grant
from sfevents.salesforce.settings import OrgSettings
from sfevents.text import cause

_ROOM = 8192
_LOCK_WAIT = 600


class _Saved(msgspec.Struct):
    origin: str
    grant: Grant


class TokenFile:
    def __init__(self, settings: OrgSettings, default_folder: Path) -> None:
        self._configured = str(settings.refresh_token)
        # A newly configured token starts a new chain, whatever an old file says.
        chain = f"{settings.url}\n{settings.client_id}\n{settings.refresh_token}"
        self._origin = hashlib.sha256(chain.encode()).hexdigest()[:32]
        self._path = settings.token_file or self._find_home(default_folder)
        self._draft = self._path.with_name(f".{self._path.name}.new")

    def _find_home(self, default_folder: Path) -> Path:
        """Beside the state, which a container keeps. A signpost leads other states to it."""
        path = default_folder / f"token-{self._origin[:16]}.json"
        user_state = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
        signpost = disk.resolve(user_state, Path()) / "sfevents" / f"{path.stem}.path"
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
                if saved and saved != stale:
                    return saved
                return self._rotate(saved.refresh_token if saved else None, exchange)
        except OSError as error:
            raise AuthError(
                f"Cannot keep the refresh token in {self._path} ({cause(error)}). "
                "Set token_file to a place that this user can write to."
            ) from None

    def _read(self) -> Grant | None:
        try:
            saved = msgspec.json.decode(self._path.read_bytes(), type=_Saved)
        except FileNotFoundError:
            return None
        except ValueError:
            raise AuthError(
                f"{self._path} is not a token file, or is damaged. Remove it, authorize the app "
                "again and set the new refresh_token."
            ) from None
        return saved.grant if saved.origin == self._origin else None

    def _rotate(self, latest: str | None, exchange: Callable[[str], Grant]) -> Grant:
        current = latest or self._configured
        with disk.create(self._draft) as file:
            # A full disk must show before the exchange, while the old token still works.
            file.write(b" " * _ROOM)
            disk.sync_file(file)
            grant = exchange(current)
            grant = msgspec.structs.replace(grant, refresh_token=grant.refresh_token or current)
            file.seek(0)
            file.write(msgspec.json.encode(_Saved(self._origin, grant)))
            disk.sync_file(file)
        disk.rename(self._draft, self._path)
        return grant

    def _adopt_draft(self) -> None:
        """A run that died just before its rename has left the only live token there."""
        with suppress(FileNotFoundError, ValueError):
            msgspec.json.decode(self._draft.read_bytes(), type=_Saved)
            disk.rename(self._draft, self._path)
