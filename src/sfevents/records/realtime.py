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
    """How strongly the session was verified."""
    created_date: Time | None = None
    """When the row was stored. It trails `event_date` by the row's lateness."""
    id: str | None = None
    """A placeholder, the same on every row. Use `sf_id`."""
    profile_id: str | None = None
    """The user's profile."""
    role_id: str | None = None
    """The user's role."""


class _PolicedEvent(_StoredEvent):
    evaluation_time: float | None = None
    """The milliseconds that the policy took."""
    policy_id: str | None = None
    """The transaction security policy that was evaluated."""
    policy_outcome: PolicyOutcome | None = None
    """What that policy decided."""


class ApiEvent(_PolicedEvent):
    """A read through the SOAP, REST or Bulk API."""

    action_name: str | None = None
    additional_info: str | None = None
    api_type: str | None = None
    """Which API was called, such as `REST` or `Bulk`."""
    api_version: float | None = None
    application: str | None = None
    """The app that made the call."""
    bot_id: str | None = None
    bot_session_identifier: str | None = None
    client: str | None = None
    """The name that the caller gave itself, if any."""
    connected_app_id: str | None = None
    """The id of the app that made the call."""
    elapsed_time: Int | None = None
    """The milliseconds that the call took."""
    login_history_id: str | None = None
    """The `id` of this login in `LoginHistory`."""
    operation: str | None = None
    """`Query`, `QueryAll`, or `QueryMore` for a later batch."""
    operation_status: str | None = None
    planner_id: str | None = None
    platform: str | None = None
    queried_entities: str | None = None
    """The objects that were read, such as `Account, Contact`."""
    query: str | None = None
    """The SOQL text, with its literal values."""
    records: str | None = None
    """The ids of the records that were returned, as JSON text."""
    related_event_identifier: str | None = None
    """The `event_identifier` of a related event, such as a challenge that this one set off."""
    request_identifier: str | None = None
    rows_processed: float | None = None
    """The size of the whole result. Each batch repeats it, so do not add these up."""
    rows_returned: float | None = None
    """The rows in this batch."""
    user_agent: str | None = None
    """What the client calls itself. It can claim anything."""


class LoginEvent(_PolicedEvent):
    """An attempt to log in."""

    additional_info: str | None = None
    api_type: str | None = None
    """The API that was signed in to, if any."""
    api_version: str | None = None
    application: str | None = None
    """The app that was signed in to, or `Browser`."""
    auth_context_class_ref: str | None = None
    auth_method_reference: str | None = None
    auth_service_id: str | None = None
    browser: str | None = None
    """The browser and its version, if known."""
    cipher_suite: str | None = None
    city: str | None = None
    """Where the address seems to be. It is only an estimate."""
    client_version: str | None = None
    country: str | None = None
    """The name of the address's country."""
    country_iso: str | None = None
    """The two-letter code of the address's country."""
    forwarded_for_ip: str | None = None
    """The X-Forwarded-For header. A client can put anything there."""
    http_method: str | None = None
    http_referer: str | None = None
    login_geo_id: str | None = None
    login_history_id: str | None = None
    """The `id` of this login in `LoginHistory`."""
    login_latitude: float | None = None
    """Of the address's estimated place."""
    login_longitude: float | None = None
    """Of the address's estimated place."""
    login_sub_type: str | None = None
    """The flow within that way, such as a refresh token's."""
    login_type: str | None = None
    """The way of signing in, such as `Application` or `Remote Access 2.0`."""
    login_url: str | None = None
    """The host that the login came through."""
    network_id: str | None = None
    platform: str | None = None
    """The operating system, if known."""
    postal_code: str | None = None
    related_event_identifier: str | None = None
    """The `event_identifier` of a related event, such as a challenge that this one set off."""
    remote_identifier: str | None = None
    status: str | None = None
    """`Success`, or why it failed, such as `Invalid Password`."""
    subdivision: str | None = None
    tls_protocol: str | None = None
    """The connection's version of TLS."""
    use_api_token: str | None = None
    user_type: str | None = None
    """The kind of licence that the user has, such as `Standard` or `Guest`."""


class LogoutEvent(_StoredEvent):
    """A user logged out."""


class LoginAsEvent(_PolicedEvent):
    """An admin logged in as another user."""

    application: str | None = None
    browser: str | None = None
    delegated_organization_id: str | None = None
    """The org that the admin belongs to."""
    delegated_username: str | None = None
    """The admin. `username` is the user whom they acted as."""
    login_access_change_exp_date: Time | None = None
    login_access_change_grantee_name: str | None = None
    login_access_change_grantee_type: str | None = None
    login_as_category: str | None = None
    """On what grounds the admin had access, such as `OrgAdmin`."""
    login_history_id: str | None = None
    login_type: str | None = None
    platform: str | None = None
    target_url: str | None = None
    """The page that the admin landed on."""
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
    """The same on all rows of one run."""
    export_file_format: str | None = None
    """The kind of file, if it was exported."""
    format: str | None = None
    grouped_column_headers: str | None = None
    is_scheduled: bool | None = None
    """Whether a schedule started it."""
    login_history_id: str | None = None
    name: str | None = None
    """The report's name."""
    number_of_columns: Int | None = None
    operation: str | None = None
    """What was done, such as `ReportExported`."""
    owner_id: str | None = None
    planner_id: str | None = None
    queried_entities: str | None = None
    """The objects that were read, such as `Account, Contact`."""
    records: str | None = None
    """The ids of the records in this part, as JSON text."""
    related_event_identifier: str | None = None
    report_id: str | None = None
    """The report's id, if it has been saved."""
    rows_processed: float | None = None
    """The rows of the whole report. Each part repeats it."""
    scope: str | None = None
    sequence: Int | None = None
    """Which part of a large result this row is, from 1."""


class ListViewEvent(_PolicedEvent):
    """A list view was opened. A large one spans several rows, told apart by `sequence`."""

    app_name: str | None = None
    column_headers: str | None = None
    developer_name: str | None = None
    event_source: str | None = None
    execution_identifier: str | None = None
    """The same on all rows of one run."""
    filter_criteria: str | None = None
    """The view's filters, as JSON text."""
    list_view_id: str | None = None
    login_history_id: str | None = None
    name: str | None = None
    """The list view's name."""
    number_of_columns: Int | None = None
    order_by: str | None = None
    owner_id: str | None = None
    queried_entities: str | None = None
    """The objects that were read, such as `Account, Contact`."""
    records: str | None = None
    """The ids of the records in this part, as JSON text."""
    related_event_identifier: str | None = None
    rows_processed: float | None = None
    """The rows that the view gave."""
    scope: str | None = None
    sequence: Int | None = None
    """Which part of a large result this row is, from 1."""


class UriEvent(_StoredEvent):
    """A record was viewed or changed in Salesforce Classic."""

    message: str | None = None
    name: str | None = None
    """The record's name."""
    operation: str | None = None
    """What was done to the record, such as `Read` or `Update`."""
    operation_status: str | None = None
    """Whether it began, succeeded or failed."""
    queried_entities: str | None = None
    """The record's object."""
    record_id: str | None = None
    """The record that was viewed or changed."""
    related_event_identifier: str | None = None
    user_type: str | None = None


class LightningUriEvent(_StoredEvent):
    """A record was viewed or changed in Lightning Experience."""

    app_name: str | None = None
    """The Lightning app that was open."""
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
    """What was done to the record, such as `Read` or `Update`."""
    os_name: str | None = None
    os_version: str | None = None
    page_start_time: Time | None = None
    page_url: str | None = None
    """The page's address."""
    previous_page_app_name: str | None = None
    previous_page_entity_id: str | None = None
    previous_page_entity_type: str | None = None
    previous_page_url: str | None = None
    """The page that the user came from."""
    queried_entities: str | None = None
    """The record's object."""
    record_id: str | None = None
    """The record that was viewed or changed."""
    related_event_identifier: str | None = None
    sdk_app_type: str | None = None
    sdk_app_version: str | None = None
    sdk_version: str | None = None
    user_agent: str | None = None
    user_type: str | None = None


class IdentityVerificationEvent(_StoredEvent):
    """A user was asked to prove who they are."""

    activity: str | None = None
    """What the user was trying to do."""
    city: str | None = None
    """Where the address seems to be. It is only an estimate."""
    country: str | None = None
    """The name of the address's country."""
    country_iso: str | None = None
    event_group: str | None = None
    """The same on all attempts at one challenge."""
    latitude: float | None = None
    login_history_id: str | None = None
    longitude: float | None = None
    policy: str | None = None
    """The rule that asked for proof."""
    postal_code: str | None = None
    remarks: str | None = None
    resource_id: str | None = None
    status: str | None = None
    """How the attempt ended, such as `Succeeded` or `Denied`."""
    subdivision: str | None = None
    verification_method: str | None = None
    """The kind of proof, such as `Totp` or `Email`."""


class IdentityProviderEventStore(_MonitoredEvent):
    """The org signed a user in to another service."""

    app_id: str | None = None
    """The app that the user was signed in to."""
    auth_session_id: str | None = None
    created_date: Time | None = None
    error_code: str | None = None
    """What went wrong, or `Success`."""
    has_logout_url: bool | None = None
    id: str | None = None
    identity_used: str | None = None
    """The name under which the other service got the user."""
    initiated_by: str | None = None
    profile_id: str | None = None
    role_id: str | None = None
    saml_entity_url: str | None = None
    sso_type: str | None = None
    """The protocol: SAML or OpenID Connect."""


class BulkApiResultEventStore(_PolicedEvent):
    """The result of a Bulk API job was downloaded."""

    login_history_id: str | None = None
    query: str | None = None
    """The job's SOQL text. The event does not say how many rows it gave."""
    related_event_identifier: str | None = None


class FileEventStore(_PolicedEvent):
    """A file was uploaded, previewed or downloaded."""

    can_download_pdf: bool | None = None
    content_size: Int | None = None
    """The file's size in bytes."""
    created_by_id: str | None = None
    document_id: str | None = None
    """The file's id, the same for all its versions."""
    file_action: str | None = None
    """What was done, such as `UI_DOWNLOAD` or `PREVIEW`."""
    file_name: str | None = None
    """The file's name."""
    file_source: str | None = None
    file_type: str | None = None
    """The file's format, such as `PDF`."""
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
    """The users whose access changed."""
    login_history_id: str | None = None
    operation: str | None = None
    """What changed, such as `PermsEnabled` or `AssignedToUsers`."""
    parent_id_list: str | None = None
    parent_name_list: str | None = None
    """The names of the permission sets or groups."""
    permission_expiration: Time | None = None
    permission_expiration_list: str | None = None
    permission_list: str | None = None
    """The permissions concerned, such as `ModifyAllData`."""
    permission_type: str | None = None
    related_event_identifier: str | None = None
    user_count: str | None = None
    """How many users' access changed, as text."""
