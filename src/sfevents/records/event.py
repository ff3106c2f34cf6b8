"""What every typed event has, and the picklists that have enums."""

import enum
import functools
from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Self

import msgspec

from sfevents.records.meanings import Meanings

Time = Annotated[datetime, msgspec.Meta(tz=True)]
Int = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]  # what databases can store


class _OpenEnum(enum.StrEnum):
    """Picklists gain values, so an unknown one becomes a member that is not in the list."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        return _unlisted(cls, value) if isinstance(value, str) else None


@functools.lru_cache(maxsize=1024)
def _unlisted(picklist: type[_OpenEnum], value: str) -> Any:
    member = str.__new__(picklist, value)
    member._name_ = member._value_ = value
    return member


class PolicyOutcome(_OpenEnum):
    """What a transaction security policy decided. A value not listed here is kept."""

    BLOCK = "Block"
    END_SESSION = "EndSession"
    ERROR = "Error"
    FAILED_INVALID_PASSWORD = "FailedInvalidPassword"
    FAILED_PASSWORD_LOCKOUT = "FailedPasswordLockout"
    NO_ACTION = "NoAction"
    NOTIFIED = "Notified"
    EXEMPT_NO_ACTION = "ExemptNoAction"
    FREEZE_USER = "FreezeUser"
    METERING_BLOCK = "MeteringBlock"
    METERING_NO_ACTION = "MeteringNoAction"
    TWO_FA_AUTOMATED_SUCCESS = "TwoFAAutomatedSuccess"
    TWO_FA_DENIED = "TwoFADenied"
    TWO_FA_FAILED_GENERAL_ERROR = "TwoFAFailedGeneralError"
    TWO_FA_FAILED_INVALID_CODE = "TwoFAFailedInvalidCode"
    TWO_FA_FAILED_TOO_MANY_ATTEMPTS = "TwoFAFailedTooManyAttempts"
    TWO_FA_IN_PROGRESS = "TwoFAInProgress"
    TWO_FA_INITIATED = "TwoFAInitiated"
    TWO_FA_NO_ACTION = "TwoFANoAction"
    TWO_FA_RECOVERABLE_ERROR = "TwoFARecoverableError"
    TWO_FA_REPORTED_DENIED = "TwoFAReportedDenied"
    TWO_FA_SUCCEEDED = "TwoFASucceeded"


class SessionLevel(_OpenEnum):
    """How strongly a session was verified, weakest first. A value not listed here is kept."""

    LOW = "LOW"
    STANDARD = "STANDARD"
    HIGH_ASSURANCE = "HIGH_ASSURANCE"


def _salesforce_name(attribute: str) -> str:
    return attribute if attribute.startswith("sf_") else attribute.title().replace("_", "")


# An event never refers to itself, and untracked objects are much cheaper to make.
class Event(msgspec.Struct, kw_only=True, gc=False, rename=_salesforce_name):
    """One event. Attributes are Salesforce's field names in snake_case."""

    _schema: ClassVar[Any]  # of a class that a Schema has made

    sf_org: str = ""
    """The org's 18-character id."""
    sf_source: str = ""
    """The source's name, such as `LoginEvent`."""
    sf_id: str = ""
    """32 hex digits that are the same each time this event is read."""
    _unfit: dict[str, Any] | msgspec.UnsetType = msgspec.field(
        default=msgspec.UNSET, name="sf_unfit"
    )

    @property
    def event_time(self) -> datetime | None:
        """When it happened, whatever this source calls that field."""
        for attribute in _time_attributes(type(self)):
            if isinstance(value := getattr(self, attribute), datetime):
                return value
        return None

    @property
    def extra(self) -> dict[str, Any]:
        """Fields that the class does not declare, and values that did not fit their type."""
        declared = as_written(type(self)).__struct_encode_fields__
        unfit = self._unfit or {}
        return {k: v for k, v in self.to_dict().items() if k in unfit or k not in declared}

    def to_dict(self) -> dict[str, Any]:
        """Every field under Salesforce's name. A value that did not fit is given as it came.

        Times stay datetimes, which `json.dumps` refuses: for JSON, use `to_json()`. For a
        DataFrame, use `Connector.to_arrow(...).to_pandas()`.
        """
        fields = dict(
            zip(self.__struct_encode_fields__, msgspec.structs.astuple(self), strict=True)
        )
        unfit = fields.pop("sf_unfit")
        return fields | unfit if unfit else fields

    def to_json(self) -> str:
        """The event as one line of JSON, as the `jsonl` sink writes it."""
        return msgspec.json.encode(encodable(self)).decode()

    def __repr__(self) -> str:
        time = self.event_time.isoformat() if self.event_time else ""
        parts = (self.sf_source or type(self).__name__, time, self.sf_id)
        return f"<{' '.join(filter(None, parts))}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A class made from describe cannot be imported, so the pickle says how to make it.
        made = vars(type(self)).get("_schema")
        return _rebuild, (made or type(self), msgspec.structs.asdict(self))


class LogFileEvent(Event):
    """A row of a log file. Its other attributes are the file's columns in lower case."""

    sf_time: Time | None = None
    """From TIMESTAMP_DERIVED or TIMESTAMP; for a row with neither, the file's LogDate."""


class Outline(Event):
    """Only what identifies an event and places it in time. It never reaches a sink."""


unfit_values = attrgetter("_unfit")
"""An event's values that did not fit their type, by field. It is false if there are none."""


@functools.lru_cache(maxsize=1024)
def _time_attributes(record: type[Event]) -> list[str]:
    attributes = dict(zip(record.__struct_encode_fields__, record.__struct_fields__, strict=True))
    schema = vars(record).get("_schema")
    meanings = schema.meanings if schema else Meanings(record.__name__, attributes)
    return [attributes[field] for field in meanings.times]


def as_written(record: type[Event]) -> type[Event]:
    """The class without the fields that an org's schema added to it."""
    declared: type[Event] = getattr(vars(record).get("_schema"), "declared", record)
    return declared


def encodable(event: Event) -> Event | dict[str, Any]:
    """What to encode as JSON, so that a value that did not fit is written as it came."""
    if not unfit_values(event):
        return event
    omits_nulls = event.__struct_config__.omit_defaults
    fields = event.to_dict().items()
    return {name: value for name, value in fields if not (value is None and omits_nulls)}


def with_unfit(event: Event, values: dict[str, Any]) -> Event:
    return msgspec.structs.replace(event, _unfit=values)


def _rebuild(maker: Any, values: dict[str, Any]) -> Any:
    """`maker` is a Schema or a class. Pickles name this function."""
    return getattr(maker, "event_class", maker)(**values)
