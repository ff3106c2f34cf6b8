"""The stores that threat detection writes to."""

from sfevents.records.event import Int, PolicyOutcome, Time
from sfevents.records.realtime import _SessionEvent


class _ThreatEvent(_SessionEvent):
    """Written after analysis, so `created_date` can be long after `event_date`."""

    created_date: Time | None = None
    evaluation_time: float | None = None
    id: str | None = None
    last_modified_date: Time | None = None
    last_referenced_date: Time | None = None
    last_viewed_date: Time | None = None
    policy_id: str | None = None
    policy_outcome: PolicyOutcome | None = None
    score: float | None = None
    summary: str | None = None
    system_modstamp: Time | None = None


class ApiAnomalyEventStore(_ThreatEvent):
    """API use that is unusual for this user."""

    api_anomaly_event_number: str | None = None
    operation: str | None = None
    queried_entities: str | None = None
    request_identifier: str | None = None
    rows_processed: float | None = None
    security_event_data: str | None = None
    uri: str | None = None
    user_agent: str | None = None


class ReportAnomalyEventStore(_ThreatEvent):
    """A report run or export that is unusual for this user."""

    report: str | None = None
    report_anomaly_event_number: str | None = None
    security_event_data: str | None = None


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
    current_platform: str | None = None
    current_screen: str | None = None
    current_user_agent: str | None = None
    current_window: str | None = None
    previous_ip: str | None = None
    previous_platform: str | None = None
    previous_screen: str | None = None
    previous_user_agent: str | None = None
    previous_window: str | None = None
    security_event_data: str | None = None
    session_hijacking_event_number: str | None = None


class GuestUserAnomalyEventStore(_ThreatEvent):
    """Unusual data access by a guest user."""

    guest_user_anomaly_event_number: str | None = None
    requested_entities: str | None = None
    security_event_data: str | None = None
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


class UniversalAnomalyEventStore(_ThreatEvent):
    """An anomaly of any kind. It probably repeats what the other threat stores hold."""

    anomaly_sub_type: str | None = None
    security_event_data: str | None = None
    universal_anomaly_event_number: str | None = None
