"""Finds out which event a line of JSON is, in either format."""

import msgspec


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
