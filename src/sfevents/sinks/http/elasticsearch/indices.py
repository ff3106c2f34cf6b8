"""Which index takes an event, and making that index ready before anything is written to it."""

import logging
import threading
from collections.abc import Callable
from typing import NamedTuple, Protocol
from urllib.parse import quote

from sfevents.records.schema import Schema
from sfevents.sinks.http.elasticsearch import errors
from sfevents.sinks.http.elasticsearch.mapping import Json, additions, is_in_use_without_us

log = logging.getLogger("sfevents")

PERIODS = {"day": len("YYYY.MM.DD"), "month": len("YYYY.MM"), "year": len("YYYY")}
"""How much of a date is in an index's name, finest first."""


class Answer(NamedTuple):
    status: int
    body: Json
    """Empty, if it was no JSON object."""


class Ask(Protocol):
    """A request that the user may not be allowed to make. It raises only if the cluster is down."""

    def __call__(self, method: str, path: str, body: Json | None = None) -> Answer: ...


class Indices:
    """Threads may share it. Where the cluster refuses a step, events are delivered without it."""

    def __init__(self, prefix: str, period: str, ask: Ask, warn: Callable[[str], None]) -> None:
        self._prefix = prefix
        self._period = period
        self._ask = ask
        self._warn = warn
        self._lock = threading.Lock()
        self._listings: dict[str, Json] = {}
        self._prepared_fields: dict[str, set[str]] = {}
        self._unreadable_stems: set[str] = set()

    def stem_of(self, schema: Schema) -> str:
        return f"{self._prefix}-{schema.source.lower()}-"

    def has_streams(self, schema: Schema) -> bool:
        """As the run began."""
        with self._lock:
            return bool(self._listing(self.stem_of(schema)).get("data_streams"))

    def ready_for(self, schema: Schema, date: str) -> str:
        """The index for this source's events of a date, written as YYYY.MM.DD."""
        stem = self.stem_of(schema)
        with self._lock:
            index = self._choose(stem, date)
            prepared = self._prepared_fields.setdefault(index, set())
            if stem not in self._unreadable_stems and not prepared.issuperset(schema.kinds):
                self._prepare(stem, index, schema)
                prepared.update(schema.kinds)
        return index

    def _choose(self, stem: str, date: str) -> str:
        """An id is unique only within one index, so one that may hold the event comes first."""
        kinds = ("indices", "aliases", "data_streams")
        existing = {each["name"] for kind in kinds for each in self._listing(stem).get(kind, ())}
        names = {period: stem + date[:length] for period, length in PERIODS.items()}
        return next((name for name in names.values() if name in existing), names[self._period])

    def _listing(self, stem: str) -> Json:
        if stem not in self._listings:
            path = f"_resolve/index/{quote(stem)}*?expand_wildcards=all"
            self._listings[stem] = self._ask("GET", path).body
        return self._listings[stem]

    def _prepare(self, stem: str, index: str, schema: Schema) -> None:
        path = quote(index)
        answer = self._ask("GET", f"{path}/_mapping")
        is_new = errors.type_of(answer.body.get("error")) == "index_not_found_exception"
        if is_new:
            # Bare, since a mapping given here would beat the user's templates. If it cannot be
            # made, the bulk request either makes it or says why not.
            self._ask("PUT", path, {})
            answer = self._ask("GET", f"{path}/_mapping")
        if answer.status == 403:
            self._unreadable_stems.add(stem)
        described = answer.body.get(index)  # an alias answers under other names, and is left alone
        if not isinstance(described, dict):
            log.info("The mapping of %s cannot be read, so the cluster chooses its types.", index)
            return
        mapping = described.get("mappings", {})
        if is_new or not is_in_use_without_us(mapping):
            self._extend(index, additions(mapping, schema.kinds))

    def _extend(self, index: str, update: Json) -> None:
        if not update:
            return
        status, body = self._ask("PUT", f"{quote(index)}/_mapping", update)
        if status == 403:
            log.info("The mapping of %s may not be set, so the cluster chooses its types.", index)
        elif status != 200 and not errors.is_of_the_index(body.get("error")):  # that fails later
            self._warn(
                f"an index did not take its mapping ({errors.type_of(body.get('error'))}, HTTP "
                f"{status}), so the cluster guesses its fields' types. Check your index templates."
            )
