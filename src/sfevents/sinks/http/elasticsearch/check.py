"""What `doctor` can learn about a cluster without writing to it."""

import time

from sfevents.errors import SinkError
from sfevents.records.catalogue import select
from sfevents.sinks.http.elasticsearch import streams
from sfevents.sinks.http.elasticsearch.errors import SHARD_LIMIT_REMEDY
from sfevents.sinks.http.elasticsearch.indices import Ask

_WANTED = ("create_doc", "read", "manage")
_TO_CREATE = ("auto_configure", "create_index")
_NEARLY_FULL = 0.9
_WITHOUT_MANAGE = (
    "Without the privilege manage on its indices, the cluster guesses each field's type, and "
    "changing period can store events twice."
)


def caveats(ask: Ask, prefix: str) -> str:
    found = [*_privileges(ask, prefix), *_shards(ask)]
    if streams.would_be_one(ask, f"{prefix}-", f"{prefix}-loginevent-{time.strftime('%Y.%m.%d')}"):
        found.insert(0, streams.CAVEAT)
    return " ".join([*found, "Nothing was written, so pipelines and mappings were not tested."])


def _privileges(ask: Ask, prefix: str) -> list[str]:
    everything = f"{prefix}-*"
    # A role can be for only some sources.
    sources = [f"{prefix}-{entry.name.lower()}-*" for entry in select(None).entries]
    names = [everything, f"{prefix}-eventlogfile.*", *sources]
    question = {"index": [{"names": names, "privileges": [*_WANTED, *_TO_CREATE]}]}
    granted = ask("POST", "_security/user/_has_privileges", question).body.get("index")
    if not isinstance(granted, dict):  # OpenSearch, or a cluster without security
        may_look = "indices" in ask("GET", f"_resolve/index/{everything}").body
        unknown = "It does not tell the user's privileges, so the right to write was not tested."
        return [unknown] if may_look else [unknown, _WITHOUT_MANAGE]
    writable = {name: rights for name, rights in granted.items() if rights.get("create_doc")}
    if not writable:
        raise SinkError(f"the user may not write to {everything}. Grant {', '.join(_WANTED)}.")
    found = []
    if everything not in writable:
        found.append(f"The user may write to only some of {everything}.")
    if not all(any(map(rights.get, _TO_CREATE)) for rights in writable.values()):
        found.append("The user may not create indices, so a sync fails unless they exist.")
    if not all(rights.get("manage") for rights in writable.values()):
        found.append(_WITHOUT_MANAGE)
    if not all(rights.get("read") for rights in writable.values()):
        found.append("Without the privilege read, `verify --contents` cannot check this sink.")
    return found


def _shards(ask: Ask) -> list[str]:
    health = ask("GET", "_cluster/health").body
    settings = ask("GET", "_cluster/settings?include_defaults=true&flat_settings=true").body
    in_force = {
        name: value
        for level in ("defaults", "persistent", "transient")
        for name, value in settings.get(level, {}).items()
    }
    each_node = int(in_force.get("cluster.max_shards_per_node", 0))
    limit = each_node * health.get("number_of_data_nodes", 0)
    if not limit:
        return ["Checking the room for shards needs the privilege monitor, which sync does not."]
    used = sum(
        health.get(f"{state}_shards", 0) for state in ("active", "initializing", "unassigned")
    )
    usage = f"has {used:,} shards, and its shard limit is {limit:,}."
    if used >= limit:
        raise SinkError(f"the cluster {usage} {SHARD_LIMIT_REMEDY}")
    return [f"The cluster {usage} {SHARD_LIMIT_REMEDY}"] if used >= _NEARLY_FULL * limit else []
