"""What shaping needs from a run: the org's names, its fields, and a memory."""

from collections.abc import Mapping, Sequence

from sfevents.engine.job import Job
from sfevents.engine.sink_queue import SinkQueue
from sfevents.ledger import usernames
from sfevents.ledger.conditions import NAMES, Observed
from sfevents.ledger.ledger import Ledger
from sfevents.records.page import Page
from sfevents.salesforce.api import Api
from sfevents.shaping.rules import Offer
from sfevents.sinks.base import Destination
from sfevents.sources.discovery import Discovery
from sfevents.sources.names import Usernames

_SEEN = "columns seen"


class Shaper:
    def __init__(self, job: Job, api: Api, ledger: Ledger, queues: Sequence[SinkQueue]) -> None:
        self._api = api
        self._ledger = ledger
        self._queues = queues if job.command.delivers else ()
        self._offer: Offer | None = None
        self._usernames = Usernames(api, self._recall, self._remember) if job.adds_names else None

    def stop_sinks_with_wrong_rules(self, discovery: Discovery) -> None:
        """A misspelt rule would let its field through."""
        self._offer = discovery.offer()
        for queue in self._queues:
            if objections := queue.sink.shape.objections(self._offer):
                queue.give_up(f"Sink {queue.sink.name} was sent nothing. {' '.join(objections)}")

    def shape(self, page: Page, sink: Destination) -> Page:
        return sink.shape.apply(self._usernames.add_to(page) if self._usernames else page)

    def _recall(self, user_id: str) -> usernames.Remembered | None:
        return usernames.recall(self._ledger, self._api.org_id, user_id)

    def _remember(self, users: Mapping[str, usernames.Remembered]) -> None:
        usernames.remember(self._ledger, self._api.org_id, users)

    def findings(self) -> Observed:
        found: dict[tuple[str, str], str | None] = {}
        for sink in (queue.sink for queue in self._queues if queue.is_up):
            found[sink.identity, "unseen"] = self._unseen(sink)
            if self._offer:
                found[sink.identity, "weak rule"] = (
                    " ".join(sink.shape.cautions(self._offer)) or None
                )
        names = self._usernames
        if names is None or names.has_asked or names.refusal:
            found[NAMES, "lookup"] = names.refusal if names else None
        return found

    def _unseen(self, sink: Destination) -> str | None:
        if not (named := sink.shape.columns_named()):
            return None
        notes = self._ledger.notes(self._api.org_id, sink=sink.identity)
        earlier = notes.get(_SEEN, set[str]) or set()
        if seen := {name for name, is_seen in named.items() if is_seen} - earlier:
            with self._ledger.transaction():
                notes.set(_SEEN, sorted(earlier | seen))
        unseen = ", ".join(name for name in named if name not in earlier | seen)
        if not unseen:
            return None
        return f"No log file has had {unseen} yet, so that rule has hidden nothing. Is it misspelt?"
