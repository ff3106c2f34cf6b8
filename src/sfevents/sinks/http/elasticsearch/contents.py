"""Which events a cluster holds. `_mget` also sees what no refresh has made searchable yet."""

from collections.abc import Collection, Iterator
from urllib.parse import quote

from sfevents.errors import ForbiddenError, SinkError
from sfevents.records.catalogue import Entry
from sfevents.records.meanings import Meanings
from sfevents.records.page import Page
from sfevents.records.positions import positions_by_day
from sfevents.sinks.contents import Contents
from sfevents.sinks.holdings import Holdings, second_of
from sfevents.sinks.http.elasticsearch import errors
from sfevents.sinks.http.elasticsearch.indices import PERIODS, Ask
from sfevents.sinks.http.elasticsearch.mapping import Json
from sfevents.tools.spans import Span
from sfevents.tools.times import format_day, to_seconds

_MOST_INDICES = 10_000
_ABSENT = "index_not_found_exception"
_HIDDEN = "it is gone, or is a data stream whose indices only the privilege manage shows"


def may_read(ask: Ask, stem: str) -> bool:
    """Delivering needs no right to read."""
    answer = ask("POST", "_mget", {"docs": [{"_index": f"{stem}1970", "_id": "0"}]})
    refusals = [errors.type_of(each.get("error")) for each in answer.body.get("docs", ())]
    return answer.status != 403 and "security_exception" not in refusals


def former_seconds(page: Page) -> list[int] | None:
    """Version 0.1.0 filed a declared source by the usual time fields, and not by its cursor.

    None if that makes no difference.
    """
    schema = page.schema
    usual = Meanings(schema.source, schema.kinds).times if schema.cursor else []
    columns = [page.column(name) for name in usual if schema.kinds[name] == "time"]
    if not columns:
        return None
    rows = zip(*columns, page.own_times(), strict=True)
    seconds = to_seconds(next(filter(None, times)) for times in rows)
    return None if positions_by_day(seconds) == positions_by_day(page.own_seconds) else seconds


class IndexContents(Contents):
    """An event can be in the index of its day, its month and its year, if `period` has changed."""

    def __init__(self, ask: Ask, stem: str) -> None:
        super().__init__()
        self._ask = ask
        self._stem = stem
        self._holders: dict[str, list[str]] = {}
        self._repeats_in: dict[str, list[str]] = {}

    def count(self, page: Page, within: Span | None = None) -> list[int | None]:
        holders: dict[str, list[str]] = {sf_id: [] for sf_id in page.ids}
        unknown = set()
        for index, sf_id, document in self._look_up(page, with_time=bool(within)):
            error = errors.type_of(document["error"]) if "error" in document else None
            if document.get("found"):
                second = second_of(document.get("_source", {}).get("@timestamp"))
                if not (within and second) or within.holds(second):  # an index may keep no source
                    holders[sf_id].append(index)
            elif error:
                self.unreadable[f"the index {index}"] = _HIDDEN if error == _ABSENT else error
                unknown.add(sf_id)
        self._repeats_in = {sf_id: found for sf_id, found in holders.items() if found[1:]}
        return [len(holders[i]) or (None if i in unknown else 0) for i in page.ids]

    def _look_up(self, page: Page, *, with_time: bool) -> Iterator[tuple[str, str, Json]]:
        wanted = {
            (index, sf_id)
            for seconds in filter(None, [page.own_seconds, former_seconds(page)])
            for day, share in page.by_day(seconds).items()
            for index in self._indices_for(day)
            for sf_id in share.ids
        }
        if not wanted:
            return
        asked = [{"_index": index, "_id": sf_id} for index, sf_id in wanted]
        fields = "@timestamp" if with_time else "false"
        status, answer = self._ask("POST", f"_mget?_source={fields}", {"docs": asked})
        if len(answer.get("docs", ())) != len(asked):
            raise SinkError(f"it did not say which events it holds (HTTP {status}).")
        yield from (
            (*each, document) for each, document in zip(wanted, answer["docs"], strict=True)
        )

    def _indices_for(self, day: int) -> list[str]:
        date = format_day(day).replace("-", ".")
        names = [self._stem + date[:length] for length in PERIODS.values()]
        for name in names:
            if name not in self._holders:
                self._holders[name] = self._indices_behind(name)
        return [index for name in names for index in self._holders[name]]

    def _indices_behind(self, name: str) -> list[str]:
        """`_mget` denies that a data stream exists, but it answers for the indices behind one."""
        asked = self._ask("POST", "_mget?_source=false", {"docs": [{"_index": name, "_id": "0"}]})
        if not any(errors.type_of(d.get("error")) == _ABSENT for d in asked.body.get("docs", ())):
            return [name]
        listing = self._ask("GET", f"_resolve/index/{quote(name)}*?expand_wildcards=all")
        for stream in listing.body.get("data_streams", ()):
            if stream["name"] == name:
                return list(stream.get("backing_indices") or [name])
        may_be_unlisted = listing.status != 200
        if may_be_unlisted and self._ask("POST", f"{quote(name)}/_count", {}).status == 200:
            return [name]  # looking there fails, so its events are unknown and get no repair
        return []

    def places_with_repeats(self, page: Page) -> list[str]:
        return sorted({index for sf_id in page.ids for index in self._repeats_in.get(sf_id, ())})

    def forget(self) -> None:
        self._holders.clear()


class IndexHoldings(Holdings):
    """A cluster has no place for a note."""

    keeps_notes = False

    def __init__(self, ask: Ask, prefix: str) -> None:
        self._ask = ask
        self._prefix = prefix

    def sources(self, org: str, noted: Collection[str]) -> list[str]:
        if not may_read(self._ask, f"{self._prefix}-loginevent-"):
            raise ForbiddenError("its credentials lack the privilege to read")
        newest = {"top_hits": {"size": 1, "_source": ["sf_source", "metadata.log_name"]}}
        by_index = {"terms": {"field": "_index", "size": _MOST_INDICES}, "aggs": {"one": newest}}
        sources = set()
        for bucket in self._summary("*", org, [], by_index).get("buckets", ()):
            document = bucket["one"]["hits"]["hits"][0].get("_source", {})
            source = document.get("sf_source") or document.get("metadata", {}).get("log_name", "")
            if f"{self._prefix}-{source.lower()}-" in bucket["key"]:  # not a longer prefix's
                sources.add(source)
        return sorted(sources)

    def newest(self, org: str, entry: Entry, within: Span) -> int | None:
        past = {"range": {"@timestamp": {"lt": within.stop, "format": "epoch_second"}}}
        latest = {"max": {"field": "@timestamp"}}
        found = self._summary(f"{entry.name.lower()}-*", org, [past], latest).get("value")
        return None if found is None else int(found) // 1000

    def _summary(self, indices: str, org: str, filters: list[Json], aggregation: Json) -> Json:
        of_org = {"multi_match": {"query": org, "fields": ["sf_org", "metadata.tenant_uid"]}}
        query = {"bool": {"filter": [of_org, *filters]}}
        path = f"{self._prefix}-{quote(indices, safe='*')}/_search?ignore_unavailable=true"
        answer = self._ask("POST", path, {"size": 0, "query": query, "aggs": {"it": aggregation}})
        if answer.status == 403:
            raise ForbiddenError("its credentials lack the privilege to search")
        summary: Json = answer.body.get("aggregations", {}).get("it", {})
        return summary

    def has_no_index(self) -> bool:
        answer = self._ask("GET", f"_resolve/index/{self._prefix}-*?expand_wildcards=all")
        return answer.status == 200 and not any(answer.body.values())
