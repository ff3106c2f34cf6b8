"""A sandbox refresh keeps the address and changes the org's id. The new org carries on."""

import re
from collections.abc import Iterable

from sfevents.ledger.ledger import Ledger
from sfevents.tools.spans import DAY, Spans

# login., test. and instances such as cs42. each serve many orgs.
_SHARED_HOST = re.compile(r"https://\w+\.(salesforce\.com|sfcrmproducts\.cn)(:\d+)?$")
_MY_DOMAIN = re.compile(r"\.my\.(salesforce\.com|sfcrmproducts\.cn)(:\d+)?$")


def own_addresses(url: str, instance_url: str) -> list[str]:
    """The addresses that lead to this org and to no other."""
    addresses = [] if _SHARED_HOST.match(instance_url) else [instance_url]
    return sorted({*addresses, url} if _MY_DOMAIN.search(url) else addresses)


def successor_of(ledger: Ledger, org: str) -> str | None:
    successor: str | None = ledger.notes(org).get("replaced by", str)
    return successor


def succeed(ledger: Ledger, org: str, addresses: list[str], now: int) -> list[str]:
    """Record where `org` is. Returns the orgs that it replaces. Expects an open transaction."""
    notes = ledger.notes(org)
    known = notes.get("addresses", list[str])
    if known != addresses:
        notes.set("addresses", addresses)
    if successor_of(ledger, org):  # it answers, so it is not gone after all
        notes.set("replaced by", None)
    replaced = _others_at(ledger, org, addresses) if known is None else []
    for old in replaced:
        ledger.notes(old).set("replaced by", org)
        _inherit_starts(ledger, old, org, now)
    return replaced


def _others_at(ledger: Ledger, org: str, addresses: Iterable[str]) -> list[str]:
    found = []
    for other, url in ledger.urls().items():
        theirs = ledger.notes(other).get("addresses", list[str])
        if theirs is None:  # format 1 has only the configured address
            theirs = [url]
        if other != org and set(theirs) & set(addresses) and not successor_of(ledger, other):
            found.append(other)
    return found


def _inherit_starts(ledger: Ledger, old: str, new: str, now: int) -> None:
    for state in ledger.states(old):
        if state.sync_start is not None:
            unread = Spans.of(state.sync_start, now) - state.coverage.read
            start = (unread | Spans.of(now - DAY, now)).hull.start
            ledger.stream(new, state.source, state.sink).start_sync_at(start)
