"""Fakes of Microsoft's login and of the Logs Ingestion API, with the rule that we ship."""

import gzip
import json
import re
import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import parse_qsl

from support.receiver import Receiver

DEFINITIONS = Path(__file__).parents[2] / "config/sentinel"
RULE = json.loads((DEFINITIONS / "rule.json").read_text())
TABLE = json.loads((DEFINITIONS / "table.json").read_text())
RULE_ID = "dcr-" + "0123abcd" * 4
_TYPES = {"string": str, "datetime": str, "boolean": bool, "dynamic": dict}


def compact(value):
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()


class FakeLogin(Receiver):
    secret = "dummy~secret+&=value"
    scope = "https://monitor.azure.com/.default"

    def __init__(self, certificate=None):
        super().__init__(certificate)
        self.tokens = set()

    def answer(self, path, headers, body):
        form = dict(parse_qsl(body.decode()))
        if path != "/tenant/oauth2/v2.0/token":
            return 400, {"error_description": "AADSTS90002: Tenant not found."}
        if (given := form.pop("client_secret")) != self.secret:
            return 401, {"error_description": f"AADSTS7000215: Invalid client secret {given}"}
        if form != {"grant_type": "client_credentials", "client_id": "app", "scope": self.scope}:
            return 400, {"error_description": "AADSTS70011: The request is not valid."}
        self.tokens.add(token := f"eyJ.{secrets.token_urlsafe()}")
        return 200, {"token_type": "Bearer", "expires_in": 3599, "access_token": token}


def error(status, code, message=""):
    return status, {"error": {"code": code, "message": message}}


class FakeIngestion(Receiver):
    """As strict as an Auxiliary table. It refuses what Azure would silently cut or leave out."""

    has_role = True

    def __init__(self, login, certificate=None):
        super().__init__(certificate)
        self.login, self.rows, self.sizes = login, [], []
        self.streams = dict(RULE["properties"]["streamDeclarations"])
        self.unknown_stream_code = "InvalidStream"

    @property
    def sink(self):
        return {
            "to": f"sentinel:{self.url}",
            "rule": RULE_ID,
            "tenant_id": "tenant",
            "client_id": "app",
            "client_secret": self.login.secret,
            "login_url": self.login.url,
        }

    def answer(self, path, headers, body):
        if headers["Authorization"].removeprefix("Bearer ") not in self.login.tokens:
            return error(401, "InvalidToken", headers["Authorization"])
        place = rf"/dataCollectionRules/{RULE_ID}/streams/([\w-]+)\?api-version=2023-01-01"
        if not (found := re.fullmatch(place, path)):
            return error(404, "NotFound")
        if not self.has_role:
            return error(403, "OperationFailed", headers["Authorization"])
        if found[1] not in self.streams:
            return error(400, self.unknown_stream_code)
        if headers["Content-Type"] != "application/json":
            return error(415, "UnsupportedMediaType")
        body = gzip.decompress(body) if headers["Content-Encoding"] == "gzip" else body
        self.sizes.append(len(body))
        if len(body) > 1_048_576:
            return error(413, "ContentLengthLimitExceeded")
        rows = json.loads(body.decode())
        if b"poison" in body or not _are_valid(rows, self.streams[found[1]]["columns"]):
            return error(400, "InvalidPayload", body[:2000].decode(errors="ignore"))
        self.rows.extend(rows)
        self.events.extend([row["Event"] for row in rows])
        return 204, {}


def _are_valid(rows, columns):
    types = {column["name"]: column["type"] for column in columns}
    if not all(_fits(value, types.get(name)) for row in rows for name, value in row.items()):
        return False
    now = datetime.now(UTC)
    times = [datetime.fromisoformat(row["TimeGenerated"]) for row in rows] or [now]
    are_kept = now - timedelta(days=2) < min(times) and max(times) < now + timedelta(days=1)
    return are_kept and max(times) - min(times) < timedelta(minutes=30)


def _fits(value, kind):
    if kind == "datetime":
        return re.fullmatch(r"[\d-]{10}T[\d:]{8}\.\d{6}Z", value)
    return kind and isinstance(value, _TYPES[kind] | None) and len(compact(value)) <= 65_536
