"""Finds out which event a line of JSON is, in either format."""

from typing import Any

import msgspec

from sfevents.tools.times import to_datetime

_YEAR_3000 = 32_503_680_000_000


class _OcsfMetadata(msgspec.Struct):
    tenant_uid: str = ""
    log_name: str = ""
    uid: str = ""


class Identified(msgspec.Struct):
    sf_org: str = ""
    sf_source: str = ""
    sf_id: str = ""
    metadata: _OcsfMetadata | str | float | bool | None = None
    """A log file could have a column of that name."""

    def ids(self) -> tuple[str, str, str]:
        """`sf_org`, `sf_source` and `sf_id`."""
        if isinstance(self.metadata, _OcsfMetadata):
            return self.metadata.tenant_uid, self.metadata.log_name, self.metadata.uid
        return self.sf_org, self.sf_source, self.sf_id


def with_org_and_time(record: dict[str, Any]) -> dict[str, Any]:
    """A plain record as it is. Of an OCSF record, its org and its time under our own names."""
    metadata, milliseconds = record.get("metadata"), record.get("time")
    if not isinstance(metadata, dict):
        return record
    is_a_time = isinstance(milliseconds, int) and 0 <= milliseconds < _YEAR_3000
    time = to_datetime(record["time"] // 1000) if is_a_time else None
    return {"sf_org": metadata.get("tenant_uid"), "sf_time": time}
