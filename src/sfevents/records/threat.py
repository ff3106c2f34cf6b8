"""The stores that threat detection writes to."""

from sfevents.records.event import Int, PolicyOutcome, Time
from sfevents.records.realtime import _SessionEvent


class _ThreatEvent(_SessionEvent):
    """Written after analysis, so `created_date` can be long after `event_date`."""

    created_date: Time | None = None
    """When Salesforce stored its finding."""
    evaluation_time: float | None = None
    """The milliseconds that the policy took."""
    id: str | None = None
    last_modified_date: Time | None = None
    last_referenced_date: Time | None = None
    last_viewed_date: Time | None = None
    policy_id: str | None = None
    """The transaction security policy that was evaluated."""
    policy_outcome: PolicyOutcome | None = None
    """What that policy decided."""
    score: float | None = None
    """How unusual Salesforce found it. Higher is more so, and the scale differs by store."""
    summary: str | None = None
    """Salesforce's explanation, in words."""
    system_modstamp: Time | None = None


class ApiAnomalyEventStore(_ThreatEvent):
    """API use that is unusual for this user."""

    api_anomaly_event_number: str | None = None
    operation: str | None = None
    queried_entities: str | None = None
    """The objects that were read, such as `Account, Contact`."""
    request_identifier: str | None = None
    rows_processed: float | None = None
    """The rows that the call reached."""
    security_event_data: str | None = None
    """What counted towards the score, as JSON text."""
    uri: str | None = None
    user_agent: str | None = None
    """What the client calls itself. It can claim anything."""


class ReportAnomalyEventStore(_ThreatEvent):
    """A report run or export that is unusual for this user."""

    report: str | None = None
    report_anomaly_event_number: str | None = None
    security_event_data: str | None = None
    """What counted towards the score, as JSON text."""


class CredentialStuffingEventStore(_ThreatEvent):
    """A login succeeded during a credential stuffing attack."""

    accept_language: str | None = None
    credential_stuffing_event_number: str | None = None
    login_type: str | None = None
    login_url: str | None = None
    user_agent: str | None = None


class SessionHijackingEventStore(_ThreatEvent):
    """A session seems to have moved to another browser."""

    current_ip: str | None = None
    """The address after the change."""
    current_platform: str | None = None
    current_screen: str | None = None
    current_user_agent: str | None = None
    """The browser after the change."""
    current_window: str | None = None
    previous_ip: str | None = None
    """The address before it."""
    previous_platform: str | None = None
    previous_screen: str | None = None
    previous_user_agent: str | None = None
    """The browser before it."""
    previous_window: str | None = None
    security_event_data: str | None = None
    """What counted towards the score, as JSON text."""
    session_hijacking_event_number: str | None = None


class GuestUserAnomalyEventStore(_ThreatEvent):
    """Unusual data access by a guest user."""

    guest_user_anomaly_event_number: str | None = None
    requested_entities: str | None = None
    security_event_data: str | None = None
    """What counted towards the score, as JSON text."""
    soql_commands: str | None = None
    total_controller_events: Int | None = None
    user_agent: str | None = None
    user_type: str | None = None


class LoginAnomalyEventStore(_ThreatEvent):
    """A login that is unusual for this user."""

    feature_contribution: float | None = None
    feature_name: str | None = None
    feature_value: float | None = None
    login_anomaly_event_number: str | None = None
    security_event_data: str | None = None
    """What counted towards the score, as JSON text."""


class UniversalAnomalyEventStore(_ThreatEvent):
    """An anomaly of any kind. It probably repeats what the other threat stores hold."""

    anomaly_sub_type: str | None = None
    security_event_data: str | None = None
    """What counted towards the score, as JSON text."""
    universal_anomaly_event_number: str | None = None
