"""Data streams, which a cluster makes where an index template says so."""

from fnmatch import fnmatchcase

from sfevents.sinks.http.elasticsearch.indices import Ask

CAVEAT = (
    "It writes to data streams, in which an id is unique only until the next rollover. Each event "
    "is looked for before it is sent, but without the privileges read and manage, one that is sent "
    "again can be stored twice. For exactly once, set index to a name that makes no data stream."
)
_BUILT_IN = ("logs-*-*", "metrics-*-*", "synthetics-*-*")  # in Elasticsearch


def is_backing(index: str) -> bool:
    return index.startswith(".ds-")


def would_be_one(ask: Ask, stem: str, index: str) -> bool:
    """Whether there are streams under `stem`, or the cluster would make one of `index`."""
    if ask("GET", f"_resolve/index/{stem}*?expand_wildcards=all").body.get("data_streams"):
        return True
    listed = ask("GET", "_index_template").body.get("index_templates")
    if listed is None:  # the user may not look
        return any(fnmatchcase(index, pattern) for pattern in _BUILT_IN)
    templates = (each["index_template"] for each in listed)
    matching = [t for t in templates if any(fnmatchcase(index, p) for p in t["index_patterns"])]
    return "data_stream" in max(matching, key=lambda t: t.get("priority") or 0, default={})
