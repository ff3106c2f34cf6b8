"""The ways in which real orgs differ from each other."""

from dataclasses import dataclass, field


@dataclass
class Behaviour:
    """How the org behaves. A test may change any of these while it runs."""

    page_size: int = 2000
    wide_page_size: int | None = None
    """Instead, for a query of more than ten fields."""
    latency: float = 0
    """Real seconds that each page of a query takes."""
    daily_limit: int = 100_000
    calls_used: int = 0
    max_concurrent: int = 25
    newest_version: float = 68.0
    big_objects_in_composite: bool = True
    pages_after_composite: bool = True
    """Whether the next page of a query that was part of a composite can be fetched."""
    tooling_api: bool = True
    sees_all_logins: bool = True
    """Whether the user has Monitor Login History."""
    lacks: set[str] = field(default_factory=set)
    """Other permissions that the user lacks, as fields of UserPermissionAccess."""
    enforces_new_permissions: bool = True
    """Whether View Setup Audit Trail is needed yet."""
    shows_permissions: bool = True
    big_objects_end_after: int | None = None
    """The rows after which a big object's result just ends, with `done: true`."""
    big_objects_end_after_pages: int | None = None
    """The same in pages, so that wide rows can have a shorter limit."""
    too_large: tuple[int, str] | None = None
    """The most rows that a query may match, and the fault for one that matches more."""
    answers_past_daily_limit: bool = False
    oldest_version: float = 31.0
    userinfo: bool = True
    """Whether the session's scopes allow it."""
    audience: str = "https://login.salesforce.com"
    """The one that a JWT must name."""
    mutual_tls: bool = False
