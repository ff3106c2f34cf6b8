"""Users' names, which the ledger keeps for a week so that they are seldom looked up."""

from collections.abc import Mapping

from sfevents.ledger.conditions import NAMES
from sfevents.ledger.ledger import Ledger
from sfevents.tools.spans import DAY

Remembered = tuple[str | None, int]
"""A user's name, or None if the org showed no such user; and when that was looked up."""

_KEPT = 7 * DAY
_NEXT_TO_EXPIRE = "names expire at"


def recall(ledger: Ledger, org: str, user_id: str) -> Remembered | None:
    found: Remembered | None = ledger.notes(org, NAMES).get(user_id, Remembered)
    return found


def remember(ledger: Ledger, org: str, users: Mapping[str, Remembered]) -> None:
    with ledger.transaction():
        for user_id, remembered in users.items():
            ledger.notes(org, NAMES).set(user_id, remembered)


def drop_expired(ledger: Ledger) -> None:
    """Of every org, whether names are still wanted or not. Expects an open transaction."""
    for org, now in ledger.clocks().items():
        if now < (ledger.notes(org).get(_NEXT_TO_EXPIRE, int) or 0):
            continue
        names, oldest = ledger.notes(org, NAMES), now
        for user_id, (_, at) in names.each(Remembered).items():
            if at + _KEPT <= now:
                names.set(user_id, None)
            else:
                oldest = min(oldest, at)
        ledger.notes(org).set(_NEXT_TO_EXPIRE, oldest + _KEPT)
