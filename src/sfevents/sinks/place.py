"""Where a sink's events go, read from its SPEC and options. Every spelling gives one place."""

import hashlib
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from sfevents.tools.text import is_secret, split_secrets

Options = Mapping[str, Any] | None
"""None if a command has not read them."""

PART_OPTIONS = ("index", "rule", "stream")
"""Those that choose a part of a service. They are no secrets."""
S3_ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_USUAL_PORTS = {"http": "80", "https": "443", "postgresql": "5432", "kafka": "9092"}
_POSTGRESQL_ROUTING = ("host", "hostaddr", "port", "dbname", "service", "options")
# Parts of a parameter's name that look like a secret's, and are not.
_ONLY_LOOKS_SECRET = re.compile(
    "(routing|partition|shard|project|tenant|channel|stream|queue|topic|source|team|group|org"
    "|country|region|site|dataset|workspace)[-_.]?(key|code)"
    "|author(?!i[sz])|design|assign|signal|keyword|encod|bypass",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Place:
    label: str
    """The SPEC without secrets. People see it, and it is the usual name in the ledger."""
    address: str
    """The same in one spelling."""
    private_address: str = field(default="", repr=False)
    """The rest of the address, which may be secret."""
    part: str | None = ""
    """Which part of the server it is, such as an index. None while that is not known."""
    is_part_from_server: bool = False
    credentials: str = field(default="", repr=False)
    """Those that may choose the place as well as open it."""
    former_label: str = ""
    """As version 0.1.0 wrote it."""
    label_hides_address: bool = False
    """Whether the label leaves out a parameter that tells places apart."""

    def has_address_of(self, other: "Place") -> bool:
        return (self.address, self.private_address) == (other.address, other.private_address)


def place_of(kind: str, target: str, options: Options = None) -> Place:
    """For a target as `parse_spec` leaves it."""
    public, _ = split_secrets(target)
    label = f"{kind}:{public}" if public else kind
    parameters, credentials = _sort_parameters(target.partition("?")[2])
    hides = any(is_secret(name) for name, _ in parse_qsl(parameters))
    plain = Place(label, label, parameters, credentials=credentials, label_hides_address=hides)
    try:
        return _READERS.get(kind, _as_it_is)(plain, target, options)
    except ValueError:  # opening the sink says what is wrong with its URL
        return replace(plain, label=_former_webhook_label(target)) if kind == "webhook" else plain


def _as_it_is(plain: Place, target: str, options: Options) -> Place:
    return plain


def _path(plain: Place, target: str, options: Options) -> Place:
    kind = plain.label.partition(":")[0]
    if not target.startswith("s3://"):
        return Place(f"{kind}:{target}", f"{kind}:{target}")
    part = None
    if options is not None:
        endpoint = s3_endpoint(options.get("s3") or {})
        part = f"at {_origin(endpoint)}" if endpoint else ""
    return Place(plain.label, plain.label, part=part)


def s3_endpoint(table: Mapping[str, str]) -> str | None:
    """The sink's `s3` table wins over the variables."""
    given = {name.lower().removeprefix("aws_"): value for name, value in table.items()}
    choices = [given.get("endpoint"), given.get("endpoint_url")]
    return next(filter(None, [*choices, *map(os.environ.get, S3_ENDPOINT_VARIABLES)]), None)


def _webhook(plain: Place, target: str, options: Options) -> Place:
    """Many services put a webhook's secret in its path."""
    origin, url = _origin(target), urlsplit(target)
    user, _, host = url.netloc.rpartition("@")
    public = [pair for pair in url.query.split("&") if not is_secret(pair.partition("=")[0])]
    rest = "?".join([url.path, "&".join(filter(None, public))]).removesuffix("?")
    parameters, credentials = _sort_parameters(url.query)
    headers = sorted(((options or {}).get("headers") or {}).items())
    return Place(
        label=f"webhook:{url.scheme}://{host}" + (f"/#{_digest(rest)}" if rest else ""),
        address=f"webhook:{origin}",
        private_address=f"{unquote(url.path) or '/'}?{parameters}",
        credentials="\n".join(filter(None, [user, credentials, *map(repr, headers)])),
        former_label=_former_webhook_label(target),
        label_hides_address=plain.label_hides_address,
    )


def _former_webhook_label(target: str) -> str:
    public, _ = split_secrets(target)
    url = re.fullmatch(r"(\w+://[^/?]+)(.+)", public)
    return f"webhook:{url[1]}/#{_digest(url[2])}" if url else f"webhook:{public}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _splunk(plain: Place, target: str, options: Options) -> Place:
    place = _service(plain, splunk_base(target), _settings(options, index=None))
    if options and not options.get("index"):  # then the token chooses the index
        return replace(place, credentials=str(options.get("token") or "").removeprefix("Splunk "))
    return place


def splunk_base(url: str) -> str:
    return re.sub(r"/services/collector.*", "", url)


def _elasticsearch(plain: Place, target: str, options: Options) -> Place:
    return _service(plain, target.removesuffix("/_bulk"), _settings(options, index="sfevents"))


def _sentinel(plain: Place, target: str, options: Options) -> Place:
    return _service(plain, target, _settings(options, rule=None, stream="Custom-Salesforce_CL"))


def _service(plain: Place, url: str, part: str | None) -> Place:
    kind, path = plain.label.partition(":")[0], urlsplit(url).path.rstrip("/")
    return Place(plain.label, f"{kind}:{_origin(url)}{path}", part=part)


def _settings(options: Options, **defaults: str | None) -> str | None:
    """Those that are not at their defaults."""
    if options is None:
        return None
    given = {name: options.get(name) or default for name, default in defaults.items()}
    return ", ".join(f"{name} {value}" for name, value in given.items() if value != defaults[name])


def _postgresql(plain: Place, target: str, options: Options) -> Place:
    """The role can choose the database and the schema, so the server is asked for those."""
    label, _ = split_secrets(target)
    location, _, query = label.removeprefix("postgresql://").partition("?")
    servers, _, database = location.partition("/")
    given = dict(parse_qsl(query))
    routing = "&".join(f"{name}={given[name]}" for name in _POSTGRESQL_ROUTING if name in given)
    address = f"postgresql://{_servers(servers, 'postgresql')}/{unquote(database)}?{routing}"
    user = re.match("postgresql://([^:/@]*)(:.*)?@", target)
    role = given.get("user") or (user[1] if user else os.environ.get("PGUSER", ""))
    return Place(
        label, address.removesuffix("?"), part=None, is_part_from_server=True, credentials=role
    )


def _kafka(plain: Place, target: str, options: Options) -> Place:
    servers, _, topic = plain.label.removeprefix("kafka:").lstrip("/").rpartition("/")
    return Place(plain.label, f"kafka:{_servers(servers, 'kafka')}/{topic}")


def _origin(url: str) -> str:
    parts = urlsplit(url)
    if parts.port == 0:  # asking for it raises, unless it is a number
        raise ValueError
    return f"{parts.scheme}://{_servers(parts.netloc.rpartition('@')[2], parts.scheme)}"


def _servers(listed: str, scheme: str) -> str:
    servers = []
    for server in listed.lower().split(","):
        server = server.strip().removesuffix(f":{_USUAL_PORTS.get(scheme)}")
        servers.append(re.sub(r"^localhost(?=:|$)", "127.0.0.1", re.sub(r"\.(?=:|$)", "", server)))
    return ",".join(sorted(servers))


def _sort_parameters(query: str) -> tuple[str, str]:
    """Those that belong to the address, and those that may be credentials."""
    address: list[str] = []
    credentials: list[str] = []
    for name, value in sorted(parse_qsl(query, keep_blank_values=True)):
        is_credential = is_secret(_ONLY_LOOKS_SECRET.sub("", name))
        (credentials if is_credential else address).append(f"{name}={value}")
    return "&".join(address), "&".join(credentials)


_READERS: dict[str, Callable[[Place, str, Options], Place]] = {
    **dict.fromkeys(("jsonl", "csv", "parquet", "sqlite"), _path),
    "webhook": _webhook,
    "splunk": _splunk,
    "elasticsearch": _elasticsearch,
    "sentinel": _sentinel,
    "postgresql": _postgresql,
    "kafka": _kafka,
}
