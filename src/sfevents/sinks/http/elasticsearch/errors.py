"""What an error from Elasticsearch means: the document's own fault, or its index's.

An error's reason can quote the document. It may go into a dead letter, but never into a message.
"""

import re
from collections.abc import Iterator
from typing import Any

from sfevents.errors import Error, SinkError

SHARD_LIMIT_REMEDY = (
    'Set period = "month" or "year" to make fewer indices. To make room now, delete old indices '
    "or raise cluster.max_shards_per_node."
)

_PARSING_ERRORS = {"mapper_parsing_exception", "document_parsing_exception"}
_UNNAMED = "an unnamed error"
_OF_THE_CLUSTER = "shard|node|cluster|engine|translog|i_o|timeout|connect|transport|unavailable"
_IMMENSE_TERM = "Document contains at least one immense term"
# Each is matched at the start of "type: reason", where no document is quoted yet.
_INDEX_FAULTS = {
    r"\w+: Validation Failed: .*(shards open|maximum shards|shards? limit)": (
        f"the cluster has reached its shard limit, and cannot make an index. {SHARD_LIMIT_REMEDY}"
    ),
    r"\w+: pipeline with id \[.*\] does not exist": (
        "an index names an ingest pipeline that does not exist. Create the pipeline, or remove "
        "default_pipeline or final_pipeline from the index and its template."
    ),
    r"\w+: (\[[\d:]+\] )?(failed to parse: )?Limit of total fields": (
        "an index has reached its limit of fields. Raise index.mapping.total_fields.limit."
    ),
    "strict_dynamic_mapping_exception": (
        "an index has a strict mapping that lacks some of the events' fields. Add them, or set "
        "dynamic to true or false."
    ),
    "index_closed_exception": "an index is closed. Open it.",
    r"cluster_block_exception: .*(TOO_MANY_REQUESTS/12|flood.stage|allow.delete)": (
        "a disk of the cluster is full, so its indices are read-only. Free some space, or add more."
    ),
    "cluster_block_exception: (?!.*SERVICE_UNAVAILABLE)": (
        "an index is blocked for writing. Check its index.blocks settings and the cluster's disks."
    ),
}


def is_of_the_index(error: Any) -> bool:
    """Whatever its status, so a full disk is not taken for a busy cluster."""
    return _index_fault(error) is not None


def may_be_a_pipelines(status: int, error: Any) -> bool:
    """Some processors refuse a document with a 500, under a type of their own."""
    is_named = type_of(error) != _UNNAMED
    return status == 500 and is_named and not re.search(_OF_THE_CLUSTER, type_of(error))


def is_documents_fault(status: int, error: Any) -> bool:
    """Only errors that are known to be about one document, since the rest may strike them all."""
    kind, _, reason = describe(error).partition(": ")
    return status == 413 or kind in _PARSING_ERRORS or reason.startswith(_IMMENSE_TERM)


def failure(status: int, error: Any) -> Error:
    """A plain Error stops only one source. The others have indices of their own."""
    if fault := _index_fault(error):
        return Error(fault)
    refused = f"it refused an index ({type_of(error)}, HTTP {status})."
    if status in (401, 403):
        return SinkError(f"{refused} Check the user's privileges.")
    return Error(f"{refused} Check the index's settings and pipelines, and the cluster's log.")


def type_of(error: Any) -> str:
    kind = describe(error).partition(": ")[0]
    return kind if re.fullmatch("[a-z_]{1,80}", kind) else _UNNAMED


def describe(error: Any) -> str:
    return next(_causes(error), "")


def conflict_in(description: str) -> tuple[str, str]:
    """The field that a document was refused for and its type in the index, or two blanks."""
    found = re.match(
        r"\w+: (?:\[[\d:]+\] )?failed to parse field \[(.+?)\] of type \[(\w+)\]", description
    )
    return (found[1], found[2]) if found else ("", "")


def _index_fault(error: Any) -> str | None:
    for cause in _causes(error):
        for pattern, message in _INDEX_FAULTS.items():
            if re.match(pattern, cause):
                return message
    return None


def _causes(error: Any) -> Iterator[str]:
    while isinstance(error, dict):
        yield f"{error.get('type')}: {error.get('reason')}"
        error = error.get("caused_by")
