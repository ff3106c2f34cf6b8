"""The real-time event objects."""

from sfevents.records.event import Event, Int, PolicyOutcome, SessionLevel, Time


class _MonitoredEvent(Event):
    # Salesforce always sends these two. The defaults serve a row whose value did not fit.
    event_date: Time = None  # type: ignore[assignment]
    """When the event was captured, in UTC. Many events can share one time."""
    event_identifier: str = None  # type: ignore[assignment]
    """The event's unique name. It is not always a UUID."""
    user_id: str | None = None
    """The id of the user who acted."""


class _SessionEvent(_MonitoredEvent):
    login_key: str | None = None
    """The same on all events from one login until its logout or expiry."""
    session_key: str | None = None
    """The same on all events of one session."""
    source_ip: str | None = None
    """The client's address, or the text `Salesforce.com IP`."""
    username: str | None = None
    """The user's name at the time."""


class AdminSetupEvent(_SessionEvent):
    """Someone managed encryption keys. Many orgs do not offer this object.

    `event_date` has whole seconds. `source_ip` needs API 43.0.
    General changes in Setup are in `SetupAuditTrail`.
    """

    related_event_identifier: str | None = None
    """The `event_identifier` of a related event. Needs API 43.0."""
    operation: str | None = None
    """The API call, such as `query` or `update`; for an action in the UI, the client's method."""
    resource: str | None = None
    """An entity's name for an API call, a URI for an action in the UI."""
    session_level: SessionLevel | None = None
    """How strongly the session was verified. Needs API 43.0."""
    policy_id: str | None = None
    """The transaction security policy that was evaluated."""
    policy_outcome: PolicyOutcome | None = None
    """What that policy decided."""
    evaluation_time: float | None = None
    """The milliseconds that the policy took."""


class _StoredEvent(_SessionEvent):
    session_level: SessionLevel | None = None
    created_date: Time | None = None
    """When the row was stored. It trails `event_date` by the row's lateness."""
    id: str | None = None
    """A placeholder, the same on every row. Use `sf_id`."""
    profile_id: str | None = None
    role_id: str | None = None


class _PolicedEvent(_StoredEvent):
    evaluation_time: float | None = None
    policy_id: str | None = None
    policy_outcome: PolicyOutcome | None = None


class ApiEvent(_PolicedEvent):
    """A read through the SOAP, REST or Bulk API."""

    action_name: str | None = None
    additional_info: str | None = None
    api_type: str | None = None
    api_version: float | None = None
    application: str | None = None
    bot_id: str | None = None
    bot_session_identifier: str | None = None
    client: str | None = None
    connected_app_id: str | None = None
    elapsed_time: Int | None = None
    login_history_id: str | None = None
    operation: str | None = None
    operation_status: str | None = None
    planner_id: str | None = None
    platform: str | None = None
    queried_entities: str | None = None
    query: str | None = None
    records: str | None = None
    related_event_identifier: str | None = None
    request_identifier: str | None = None
    rows_processed: float | None = None
    rows_returned: float | None = None
    user_agent: str | None = None


class LoginEvent(_PolicedEvent):
    """An attempt to log in."""

    additional_info: str | None = None
    api_type: str | None = None
    api_version: str | None = None
    application: str | None = None
    auth_context_class_ref: str | None = None
    auth_method_reference: str | None = None
    auth_service_id: str | None = None
    browser: str | None = None
    cipher_suite: str | None = None
    city: str | None = None
    client_version: str | None = None
    country: str | None = None
    country_iso: str | None = None
    forwarded_for_ip: str | None = None
    http_method: str | None = None
    http_referer: str | None = None
    login_geo_id: str | None = None
    login_history_id: str | None = None
    login_latitude: float | None = None
    login_longitude: float | None = None
    login_sub_type: str | None = None
    login_type: str | None = None
    login_url: str | None = None
    network_id: str | None = None
    platform: str | None = None
    postal_code: str | None = None
    related_event_identifier: str | None = None
    remote_identifier: str | None = None
    status: str | None = None
    subdivision: str | None = None
    tls_protocol: str | None = None
    use_api_token: str | None = None
    user_type: str | None = None


class LogoutEvent(_StoredEvent):
    """A user logged out."""


class LoginAsEvent(_PolicedEvent):
    """An admin logged in as another user."""

    application: str | None = None
    browser: str | None = None
    delegated_organization_id: str | None = None
    delegated_username: str | None = None
    login_access_change_exp_date: Time | None = None
    login_access_change_grantee_name: str | None = None
    login_access_change_grantee_type: str | None = None
    login_as_category: str | None = None
    login_history_id: str | None = None
    login_type: str | None = None
    platform: str | None = None
    target_url: str | None = None
    user_type: str | None = None


class ReportEvent(_PolicedEvent):
    """A report was run or exported. A large one spans several rows, told apart by `sequence`."""

    action_name: str | None = None
    bot_id: str | None = None
    bot_session_identifier: str | None = None
    column_headers: str | None = None
    dashboard_id: str | None = None
    dashboard_name: str | None = None
    description: str | None = None
    displayed_field_entities: str | None = None
    event_source: str | None = None
    execution_identifier: str | None = None
    export_file_format: str | None = None
    format: str | None = None
    grouped_column_headers: str | None = None
    is_scheduled: bool | None = None
    login_history_id: str | None = None
    name: str | None = None
    number_of_columns: Int | None = None
    operation: str | None = None
    owner_id: str | None = None
    planner_id: str | None = None
    queried_entities: str | None = None
    records: str | None = None
    related_event_identifier: str | None = None
    report_id: str | None = None
    rows_processed: float | None = None
    scope: str | None = None
    sequence: Int | None = None


class ListViewEvent(_PolicedEvent):
    """A list view was opened. A large one spans several rows, told apart by `sequence`."""

    app_name: str | None = None
    column_headers: str | None = None
    developer_name: str | None = None
    event_source: str | None = None
    execution_identifier: str | None = None
    filter_criteria: str | None = None
    list_view_id: str | None = None
    login_history_id: str | None = None
    name: str | None = None
    number_of_columns: Int | None = None
    order_by: str | None = None
    owner_id: str | None = None
    queried_entities: str | None = None
    records: str | None = None
    related_event_identifier: str | None = None
    rows_processed: float | None = None
    scope: str | None = None
    sequence: Int | None = None


class UriEvent(_StoredEvent):
    """A record was viewed or changed in Salesforce Classic."""

    message: str | None = None
    name: str | None = None
    operation: str | None = None
    operation_status: str | None = None
    queried_entities: str | None = None
    record_id: str | None = None
    related_event_identifier: str | None = None
    user_type: str | None = None


class LightningUriEvent(_StoredEvent):
    """A record was viewed or changed in Lightning Experience."""

    app_name: str | None = None
    connection_type: str | None = None
    device_id: str | None = None
    device_model: str | None = None
    device_platform: str | None = None
    device_session_id: str | None = None
    duration: float | None = None
    effective_page_time: float | None = None
    effective_page_time_deviation_error_type: str | None = None
    effective_page_time_deviation_reason: str | None = None
    has_effective_page_time_deviation: bool | None = None
    operation: str | None = None
    os_name: str | None = None
    os_version: str | None = None
    page_start_time: Time | None = None
    page_url: str | None = None
    previous_page_app_name: str | None = None
    previous_page_entity_id: str | None = None
    previous_page_entity_type: str | None = None
    previous_page_url: str | None = None
    queried_entities: str | None = None
    record_id: str | None = None
    related_event_identifier: str | None = None
    sdk_app_type: str | None = None
    sdk_app_version: str | None = None
    sdk_version: str | None = None
    user_agent: str | None = None
    user_type: str | None = None


class IdentityVerificationEvent(_StoredEvent):
    """A user was asked to prove who they are."""

    activity: str | None = None
    city: str | None = None
    country: str | None = None
    country_iso: str | None = None
    event_group: str | None = None
    latitude: float | None = None
    login_history_id: str | None = None
    longitude: float | None = None
    policy: str | None = None
    postal_code: str | None = None
    remarks: str | None = None
    resource_id: str | None = None
    status: str | None = None
    subdivision: str | None = None
    verification_method: str | None = None


class IdentityProviderEventStore(_MonitoredEvent):
    """The org signed a user in to another service."""

    app_id: str | None = None
    auth_session_id: str | None = None
    created_date: Time | None = None
    error_code: str | None = None
    has_logout_url: bool | None = None
    id: str | None = None
    identity_used: str | None = None
    initiated_by: str | None = None
    profile_id: str | None = None
    role_id: str | None = None
    saml_entity_url: str | None = None
    sso_type: str | None = None


class BulkApiResultEventStore(_PolicedEvent):
    """The result of a Bulk API job was downloaded."""

    login_history_id: str | None = None
    query: str | None = None
    related_event_identifier: str | None = None


class FileEventStore(_PolicedEvent):
    """A file was uploaded, previewed or downloaded."""

    can_download_pdf: bool | None = None
    content_size: Int | None = None
    created_by_id: str | None = None
    document_id: str | None = None
    file_action: str | None = None
    file_name: str | None = None
    file_source: str | None = None
    file_type: str | None = None
    is_latest_version: bool | None = None
    last_modified_by_id: str | None = None
    last_modified_date: Time | None = None
    process_duration: float | None = None
    related_event_identifier: str | None = None
    system_modstamp: Time | None = None
    version_id: str | None = None
    version_number: str | None = None


class PermissionSetEventStore(_PolicedEvent):
    """A permission set, or who holds it, changed."""

    event_source: str | None = None
    has_external_users: bool | None = None
    impacted_user_ids: str | None = None
    login_history_id: str | None = None
    operation: str | None = None
    parent_id_list: str | None = None
    parent_name_list: str | None = None
    permission_expiration: Time | None = None
    permission_expiration_list: str | None = None
    permission_list: str | None = None
    permission_type: str | None = None
    related_event_identifier: str | None = None
    user_count: str | None = None
