"""The audit objects, which need no add-on."""

from sfevents.records.event import Event, Time


class SetupAuditTrail(Event):
    """A change in Setup."""

    action: str | None = None
    """The kind of change, such as `PermSetAssign`."""
    created_by_context: str | None = None
    created_by_id: str | None = None
    """The user who made it."""
    created_by_issuer: str | None = None
    created_date: Time | None = None
    """When it was made, in UTC."""
    delegate_user: str | None = None
    """The admin who made it while logged in as that user, if any."""
    display: str | None = None
    """The change, as the sentence that Setup shows."""
    id: str | None = None
    responsible_namespace_prefix: str | None = None
    section: str | None = None
    """The part of Setup, such as `Manage Users`."""
    system_modstamp: Time | None = None


class LoginHistory(Event):
    """An attempt to log in, as every edition records it."""

    api_type: str | None = None
    """The API that was signed in to, if any."""
    api_version: str | None = None
    application: str | None = None
    """The app that was signed in to, or `Browser`."""
    auth_context_class_ref: str | None = None
    auth_method_reference: str | None = None
    authentication_service_id: str | None = None
    browser: str | None = None
    """The browser and its version, if known."""
    cipher_suite: str | None = None
    client_version: str | None = None
    country_iso: str | None = None
    """The two-letter code of the address's country."""
    forwarded_for_ip: str | None = None
    """The X-Forwarded-For header. A client can put anything there."""
    id: str | None = None
    """The attempt's id. Real-time events have it as `login_history_id`."""
    login_geo_id: str | None = None
    login_sub_type: str | None = None
    """The flow within that way, such as a refresh token's."""
    login_time: Time | None = None
    """When it happened, in UTC."""
    login_type: str | None = None
    """The way of signing in, such as `Application` or `Remote Access 2.0`."""
    login_url: str | None = None
    """The host that the login came through."""
    network_id: str | None = None
    options_is_get: bool | None = None
    options_is_post: bool | None = None
    platform: str | None = None
    """The operating system, if known."""
    source_ip: str | None = None
    """The client's address."""
    status: str | None = None
    """`Success`, or why it failed, such as `Invalid Password`."""
    tls_protocol: str | None = None
    """The connection's version of TLS."""
    user_id: str | None = None
    """The user who tried to log in."""
