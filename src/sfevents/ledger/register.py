"""The ledger's register of sinks: which place each of its names stands for."""

import hashlib
from functools import lru_cache

import msgspec

from sfevents.ledger.ledger import Ledger

_NOTE = "registration"
ANY_ORG = ""
"""The org of notes that are about a sink alone."""


class Registration(msgspec.Struct, frozen=True, omit_defaults=True):
    address: str
    private_address: str = ""
    """A `disguise`, as are the credentials."""
    credentials: str = ""
    part: str | None = ""
    name: str | None = None
    """In the config."""
    has_id: bool = False
    is_old: bool = False
    """Whether its history began before the register did."""

    def has_address_of(self, other: "Registration") -> bool:
        return (self.address, self.private_address) == (other.address, other.private_address)


def registrations(ledger: Ledger) -> dict[str, Registration]:
    """By each sink's name in the ledger. Sinks that only version 0.1.0 has served have none."""
    return ledger.notes_on_sinks(ANY_ORG, _NOTE, Registration)


def unregistered(ledger: Ledger) -> set[str]:
    """The names of its other sinks."""
    return {state.sink for state in ledger.states()} - registrations(ledger).keys()


def register(ledger: Ledger, sink: str, registration: Registration) -> None:
    """Expects an open transaction."""
    ledger.notes(ANY_ORG, sink=sink).set(_NOTE, registration)


def disguise(ledger: Ledger, secret: str) -> str:
    """Enough to notice a change. It is slow to guess at, and too short to confirm a guess."""
    return secret and _slow_digest(secret, ledger.id)


@lru_cache(maxsize=64)
def _slow_digest(secret: str, salt: str) -> str:
    return hashlib.pbkdf2_hmac("sha256", secret.encode(), salt.encode(), 50_000, dklen=4).hex()
