"""Which events a cluster holds. `_mget` also sees what no refresh has made searchable yet."""

from collections.abc import Iterator

from sfevents.errors import SinkError
from sfevents.records.page import Page
from sfevents.sinks import elasticsearch_errors as errors
from sfevents.sinks.contents import Contents
from sfevents.sinks.elasticsearch_indices import PERIODS, Ask
from sfevents.sinks.elasticsearch_mapping import Json
from sfevents.times import format_day

_ABSENT = "index_not_found_exception"


def may_read(ask: Ask, stem: str) -> bool:
    """Delivering needs no right to read."""
    answer = ask("POST", "_mget", {"docs": [{"_index": f"{stem}1970", "_id": "0"}]})
    refusals = [errors.type_of(each.get("error")) for each in answer.body.get("docs", ())]
    return answer.status != 403 and "security_exception" not in refusals


class IndexContents(Contents):
    """An event can be in the index of its day, its month and its year, if `period` has changed."""

    def __init__(self, ask: Ask, stem: str) -> None:
        super().__init__()
        self._ask = ask
        self._stem = stem
        self._absent: set[str] = set()
        self._repeats_in: dict[str, list[str]] = {}

    def copies(self, page: Page) -> list[int | None]:
        holders: dict[str, list[str]] = {sf_id: [] for sf_id in page.ids}
        unknown = set()
        for index, sf_id, document in self._look_up(page):
            error = errors.type_of(document["error"]) if "error" in document else None
            if document.get("found"):
                holders[sf_id].append(index)
            elif error == _ABSENT:
                self._absent.add(index)
            elif error:
                self.unreadable[f"the index {index}"] = error
                unknown.add(sf_id)
        self._repeats_in = {sf_id: found for sf_id, found in holders.items() if found[1:]}
        return [len(holders[i]) or (None if i in unknown else 0) for i in page.ids]

    def _look_up(self, page: Page) -> Iterator[tuple[str, str, Json]]:
        wanted = [
            (index, sf_id)
            for day, share in page.by_day(page.own_seconds).items()
            for index in self._indices_for(day)
            for sf_id in share.ids
        ]
        if not wanted:
            return
        asked = [{"_index": index, "_id": sf_id} for index, sf_id in wanted]
        status, answer = self._ask("POST", "_mget?_source=false", {"docs": asked})
        if len(answer.get("docs", ())) != len(asked):
            raise SinkError(f"it did not say which events it holds (HTTP {status}).")
        yield from (
            (*each, document) for each, document in zip(wanted, answer["docs"], strict=True)
        )

    def _indices_for(self, day: int) -> list[str]:
        date = format_day(day).replace("-", ".")
        names = (self._stem + date[:length] for length in PERIODS.values())
        return [name for name in names if name not in self._absent]

    def places_with_repeats(self, page: Page) -> list[str]:
        return sorted({index for sf_id in page.ids for index in self._repeats_in.get(sf_id, ())})

    def forget(self) -> None:
        self._absent.clear()
