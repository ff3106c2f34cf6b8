"""Values that an index refuses are set aside in `sf_unfit`, so that their event can be stored."""

import msgspec

from sfevents.errors import Error
from sfevents.records.batch import Refusals
from sfevents.records.event import Event, unfit_values
from sfevents.records.page import Page
from sfevents.sinks.http.elasticsearch import errors
from sfevents.sinks.http.elasticsearch.mapping import OCSF_KINDS, OWN_FIELDS

_UNMAPPED = "unmapped"  # where an OCSF event has the record's own fields


def set_more_aside(page: Page, refusals: Refusals, set_aside: dict[str, set[str]]) -> list[int]:
    """Note which fields keep refused events out. Returns the events that are worth another try."""
    positions = []
    for at, event in enumerate(page.events() if refusals else ()):
        if event.sf_id in refusals:
            fields = set_aside.setdefault(event.sf_id, set())
            if more := _misfits(event, page, refusals[event.sf_id]) - fields:
                fields |= more
                positions.append(at)
    return positions


def _misfits(event: Event, page: Page, refusal: str) -> set[str]:
    unfit, kinds = unfit_values(event) or {}, page.schema.kinds
    path, mapped_as = errors.conflict_in(refusal)
    field = path.removeprefix(f"{_UNMAPPED}.") if page.render else path
    if not field:
        return set(unfit)
    if field in unfit:
        return {field}
    always_alike = path in OCSF_KINDS if page.render else kinds.get(field) == "time"
    if path in OWN_FIELDS or always_alike:
        raise Error(
            f"an index maps {path} as {mapped_as}, in a way that takes no event. "
            "Correct the index's mapping and its template."
        )
    # An index guesses a date from text that looks like one, and a log's column can change type.
    is_from_earlier_values = mapped_as in ("date", "boolean")
    return {field} if is_from_earlier_values and field in kinds else set()


def lines_without(page: Page, set_aside: dict[str, set[str]]) -> list[bytes]:
    lines = []
    for sf_id, line in zip(page.ids, page.json_lines(), strict=True):
        document = msgspec.json.decode(line)
        holder = document[_UNMAPPED] if page.render else document
        aside = {name: holder[name] for name in sorted(set_aside[sf_id]) if name in holder}
        # As text, because an index would give types to the fields of an object too.
        holder |= dict.fromkeys(aside) | {"sf_unfit": msgspec.json.encode(aside).decode()}
        lines.append(msgspec.json.encode(document))
    return lines
