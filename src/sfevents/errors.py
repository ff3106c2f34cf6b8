"""The errors that callers see. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sfevents.report import Report


class Error(Exception):
    """The base of every error that sfevents raises."""

    report: "Report | None" = None
    """The run's `Report`, when the error ended a run that had begun; otherwise None."""
    code: str = ""
    """Salesforce's `errorCode`, if it gave one."""


class ConfigError(Error):
    """A setting or an argument is wrong. Nothing was attempted."""


class SalesforceError(Error):
    """The org refused a request, or kept failing it."""


class AuthError(SalesforceError):
    """The org refused the sign-in, or gave a session that cannot be used."""


class StateError(Error):
    """The ledger cannot be read or written."""


class SinkError(Error):
    """A destination is down or refuses its credentials. The run stops using it."""


class ForbiddenError(SinkError):
    """A destination's credentials may be right, and lack a privilege."""


class RunError(Error):
    """Part of a run failed. The rest was finished; `report` has the details."""

    report: "Report"


class StoppedError(Error):
    """A run stopped early with its progress saved. Running it again carries on."""


@contextmanager
def needs_extra(extra: str, who: str) -> Iterator[None]:
    """Turn the failed import of an optional library into the command that installs it."""
    try:
        yield
    except ImportError as error:
        raise ConfigError(
            f"{who} needs {error.name or 'a library'}, which is not installed. "
            f"Install it with: pip install 'sfevents[{extra}]'"
        ) from None
