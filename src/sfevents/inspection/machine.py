"""What `doctor` finds out about this machine, by trying what a sync would do on it."""

from pathlib import Path

from sfevents.errors import SinkError, StateError
from sfevents.inspection.checks import Check
from sfevents.ledger.ledger import Location, open_ledger
from sfevents.salesforce.body import BLOCK
from sfevents.sinks.rehearsal import scratch_folder
from sfevents.tools import temporary
from sfevents.tools.text import cause, split_secrets


def check_machine(state: Location, dead_letters: Path) -> list[Check]:
    return [_state(state), _temporary_folder(), *_dead_letters(dead_letters)]


def _state(location: Location) -> Check:
    shown = str(location) if isinstance(location, Path) else split_secrets(location)[0]
    try:
        if isinstance(location, Path) and not (location.exists() or location.is_symlink()):
            _rehearse_a_new_state(location)
            return Check("State", "ok", f"{shown} (nothing delivered yet)")
        with open_ledger(location, create=False) as ledger:
            ledger.rehearse()
            return Check(
                "State", "ok", shown if ledger.states() else f"{shown} (nothing delivered yet)"
            )
    except StateError as error:
        return Check("State", "fail", str(error))


def _rehearse_a_new_state(path: Path) -> None:
    try:
        with scratch_folder(path.parent) as folder, open_ledger(folder / path.name) as ledger:
            ledger.rehearse()
    except SinkError:
        raise StateError(f"Cannot create {path}. Choose a writable folder.") from None
    except StateError as error:
        raise StateError(str(error).replace(str(folder), str(path.parent))) from None


def _temporary_folder() -> Check:
    try:
        return Check("Temporary folder", "ok", temporary.rehearse(2 * BLOCK))
    except OSError as error:
        need = "Large replies, log files and uploads to S3 pass through it."
        return Check("Temporary folder", "fail", f"{cause(error)}. {need}")


def _dead_letters(folder: Path) -> list[Check]:
    try:
        with scratch_folder(folder):
            return []
    except SinkError:
        detail = (
            f"Cannot write in {folder}, so an event that a sink refuses would hold up its source. "
            "Set dead_letters to a writable folder."
        )
        return [Check("Dead letters", "warn", detail)]
