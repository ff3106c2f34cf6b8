"""The audit objects, which need no add-on."""

from sfevents.records.event import Event, Time


class SetupAuditTrail(Event):
    """A change in Setup."""

    action: str | None = None
    created_by_context: str | None = None
    created_by_id: str | None = None
    created_by_issuer: str | None = None
    created_date: Time | None = None
    delegate_user: str | None = None
    display: str | None = None
    id: str | None = None
    responsible_namespace_prefix: str | None = None
    section: str | None = None
    system_modstamp: Time | None = None


class LoginHistory(Event):
    """An attempt to log in, as every edition records it."""

    api_type: str | None = None
    api_version: str | None = None
    application: str | None = None
    auth_context_class_ref: str | None = None
    auth_method_reference: str | None = None
    authentication_service_id: str | None = None
    browser: str | None = None
    cipher_suite: str | None = None
    client_version: str | None = None
    country_iso: str | None = None
    forwarded_for_ip: str | None = None
    id: str | None = None
    login_geo_id: str | None = None
    login_sub_type: str | None = None
    login_time: Time | None = None
    login_type: str | None = None
    login_url: str | None = None
    network_id: str | None = None
    options_is_get: bool | None = None
    options_is_post: bool | None = None
    platform: str | None = None
    source_ip: str | None = None
    status: str | None = None
    tls_protocol: str | None = None
    user_id: str | None = None
