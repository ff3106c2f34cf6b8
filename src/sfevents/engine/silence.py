"""Whether a source that showed no events has none, or has its storage switched off."""

from collections.abc import Sequence

from sfevents.engine.job import Job
from sfevents.engine.lane import Lane
from sfevents.ledger.ledger import Ledger
from sfevents.salesforce.api import Api
from sfevents.sources import access
from sfevents.spans import DAY


def explain_silence(job: Job, api: Api, ledger: Ledger, lanes: Sequence[Lane]) -> list[str]:
    """Sets the sources' condition, and returns warnings. Sync asks the org at most daily."""
    lanes = [lane for lane in lanes if lane.due and access.has_storage_switch(lane.source.entry)]
    heard = {lane.source for lane in lanes if lane.read}
    for source in heard:
        source.conditions["storage"] = None
    silent = [lane for lane in lanes if lane.source not in heard and not lane.unrecorded]
    names = list(dict.fromkeys(lane.source.name for lane in silent))
    if not names or (job.command == "sync" and not _is_time_to_ask(api, ledger, names, lanes)):
        return []
    switches = access.read_storage(api)
    for lane in silent:
        is_on = switches.get(lane.source.name.lower())
        if is_on is not None:
            lane.source.conditions["storage"] = None if is_on else access.STORAGE_OFF
        if is_on is False and job.command != "sync" and job.delivers and lane.stream:
            with ledger.transaction():  # rows that were stored earlier may show once it is on
                lane.stream.reopen(lane.first_read & lane.due)
    unknown = [name for name in names if name.lower() not in switches]
    if not unknown or job.command == "sync":
        return []
    return [
        f"{', '.join(unknown)}: No events, and whether storage is on could not be checked. "
        "Look in Setup > Event Manager."
    ]


def _is_time_to_ask(api: Api, ledger: Ledger, silent: list[str], lanes: Sequence[Lane]) -> bool:
    notes, now = ledger.notes(api.org_id), api.now()
    asked_at = notes.get("storage asked at", dict[str, int]) or {}
    if all(asked_at.get(name, 0) > now - DAY for name in silent):
        return False
    with ledger.transaction():
        notes.set("storage asked at", asked_at | {lane.source.name: now for lane in lanes})
    return True
