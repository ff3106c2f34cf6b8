"""What was taken, in a few lines under each address."""

from collections.abc import Iterator

from sfevents.inspection.timeline.lines import shortened
from sfevents.inspection.timeline.taken import Taken
from sfevents.tools.text import count

_NAMES_SHOWN, _ADDRESSES_SHOWN = 10, 6
_NOUNS = {
    "query": "API call",
    "report": "report export",
    "bulk": "bulk result download",
    "file": "file download",
}


def by_address(taken: list[Taken]) -> Iterator[tuple[str, list[str]]]:
    """Each heading with its lines. Two orgs are never added together."""
    for org in dict.fromkeys(total.org for total in taken):
        in_org = [total for total in taken if total.org == org]
        addresses: dict[str | None, list[Taken]] = {}
        for total in in_org:
            addresses.setdefault(total.address, []).append(total)
        suffix = f", in org {org}" if org else ""
        for address, totals in list(addresses.items())[:_ADDRESSES_SHOWN]:
            yield f"From {address or 'an unknown address'}{suffix}", amounts(totals)
        if len(addresses) > 1:
            all_of_them = "both" if len(addresses) == 2 else f"all {len(addresses):,}"
            yield f"From {all_of_them} addresses{suffix}", amounts(in_org)


def amounts(totals: list[Taken]) -> list[str]:
    return [
        line
        for kind, noun in _NOUNS.items()
        for line in _amounts_of(noun, [total for total in totals if total.kind == kind])
    ]


def _amounts_of(noun: str, totals: list[Taken]) -> Iterator[str]:
    by_name: dict[str, list[Taken]] = {}
    for total in totals:
        by_name.setdefault(str(total.name or "(no name)"), []).append(total)
    groups = sorted(by_name.items(), key=lambda group: -sum(total.rows for total in group[1]))
    if rest := groups[_NAMES_SHOWN:]:
        others = [total for _, group in rest for total in group]
        groups[_NAMES_SHOWN:] = [(f"{len(rest):,} more, which --json lists", others)]
    for name, group in groups:
        amount = count(sum(total.times for total in group), noun)
        if rows := sum(total.rows for total in group):
            amount = f"{count(rows, 'row')} in {amount}"
        yield f"{amount}: {shortened(name)}"
