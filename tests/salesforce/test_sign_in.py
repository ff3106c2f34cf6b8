import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import responses
from support.outputs import assert_exact, jsonl, requests_of

from sfevents import AuthError, Connector, SalesforceError
from sfevents.salesforce.flows import audiences, long_id
from sfevents.testing.server import authority

SYNC = "sync LoginEvent --sink jsonl:out"
URL = "https://acme.my.salesforce.com"  # only ever answered by `responses`


@pytest.fixture
def use_flow(org, monkeypatch):
    def use(flow):
        for name in org.env():
            monkeypatch.delenv(name, raising=False)
        for name, value in (variables := org.env(flow)).items():
            monkeypatch.setenv(name, value)
        return variables

    return use


@pytest.mark.parametrize(
    "flow", ["client_credentials", "jwt", "refresh_token", "access_token", "password"]
)
def test_each_flow_signs_in_and_leaves_no_secret_behind(flow, org, use_flow, cli):
    variables = use_flow(flow)
    org.add("LoginEvent", "1h", count=3)
    result = cli(f"{SYNC} -vv --json")
    assert_exact(org, jsonl())
    assert all(request.headers["user-agent"].startswith("sfevents/") for request in org.requests)
    assert not any("x-prettyprint" in request.headers for request in org.requests)
    seen = result.output + Path(".sfevents/state.db").read_bytes().decode("latin-1")
    secrets = [v for k, v in variables.items() if k.endswith(("SECRET", "TOKEN", "WORD", "KEY"))]
    for secret in (*secrets, *org._accounts.sessions):
        assert secret not in seen


def test_a_password_with_an_app_uses_oauth(org, monkeypatch, cli):
    for name, value in org.env("password").items():
        monkeypatch.setenv(name, value)
    cli(SYNC)
    assert [request.path for request in requests_of(org, "token")] == ["/services/oauth2/token"]


def test_a_wrong_secret_gets_one_message_and_one_try(org, monkeypatch, cli):
    monkeypatch.setenv("SFEVENTS_CLIENT_SECRET", "not-the-secret")
    [line] = cli(SYNC, code=1).output.splitlines()
    assert "invalid_client" in line
    assert "Consumer Key and Secret" in line
    assert "not-the-secret" not in line
    assert len(org.requests) == 1


def test_a_rotated_token_is_private_and_survives_to_runs_with_any_state(org, use_flow, cli):
    use_flow("refresh_token")
    for state in ("a/state.db", "a/state.db", "b/state.db"):
        org.fail("session_end", when=lambda request: request.kind == "describe")
        cli(f"{SYNC} --state {state}")
    [token_file] = Path().glob("*/token-*.json")
    assert stat.S_IMODE(token_file.stat().st_mode) == 0o600
    assert len(requests_of(org, "token")) == 4


def test_overlapping_runs_share_one_session(org):
    org.add("LoginEvent", "1h", count=3)

    def read(_):
        with org.connector("refresh_token") as connector:
            return len(list(connector.events("LoginEvent", since="1d")))

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(read, range(6))) == [3] * 6
    assert len(requests_of(org, "token")) == 1


def test_a_token_is_not_spent_unless_its_successor_can_be_stored(org, use_flow, monkeypatch, cli):
    use_flow("refresh_token")
    Path("a-file").touch()
    monkeypatch.setenv("SFEVENTS_TOKEN_FILE", "a-file/token.json")
    assert "Cannot keep the refresh token" in cli(SYNC, code=1).stderr
    assert org.requests == []


def test_a_refresh_token_with_a_postgresql_state_needs_a_token_file(use_flow, database, cli):
    use_flow("refresh_token")
    assert "token_file" in cli(f"{SYNC} --state {database}", code=2).stderr
    cli(f"{SYNC} --state {database}", env={"SFEVENTS_TOKEN_FILE": "shared/token.json"})


def test_an_ended_access_token_says_so(org, use_flow, cli):
    use_flow("access_token")
    org.fail("session_end")
    assert "Set a new access_token" in cli(SYNC, code=1).stderr


def test_the_newest_version_is_used_unless_one_is_configured(org, cli):
    org.behaviour.newest_version = 70
    cli(SYNC)
    assert "/v70.0/" in org.requests[-1].path
    assert "newest is 70.0" in cli(SYNC, env={"SFEVENTS_API_VERSION": "71"}, code=1).stderr


def test_an_untrusted_certificate_is_not_retried(org, monkeypatch, cli, waits):
    bundle = org.settings()["ca_bundle"]
    monkeypatch.delenv("SFEVENTS_CA_BUNDLE")
    assert "ca_bundle" in cli(SYNC, code=1).stderr
    assert waits == []
    cli(SYNC, env={"REQUESTS_CA_BUNDLE": bundle})


def test_ids_gain_their_checksum():
    assert long_id("001A0000006Vm9r") == "001A0000006Vm9rIAC"


class TestSingleReplies:
    @pytest.fixture
    def mocked(self, monkeypatch):
        for key, value in {"URL": URL, "CLIENT_ID": "id", "CLIENT_SECRET": "hush-hush"}.items():
            monkeypatch.setenv(f"SFEVENTS_{key}", value)
        with responses.RequestsMock() as mock:
            yield mock

    def read(self):
        with Connector.from_env() as connector:
            return list(connector.events("LoginEvent", since="1d"))

    def grant(self, instance):
        identity = f"{URL}/id/00D000000000001/005000000000001"
        return {"access_token": "t0ken", "instance_url": instance, "id": identity}

    @pytest.mark.parametrize(
        ("reply", "message"),
        [
            ({"json": {"error": "invalid_grant"}}, r"\(invalid_grant\)"),
            ({"json": {"error": "x", "error_description": "got hush-hush"}}, r"got \*\*\*"),
            ({"json": {"error": "request not supported on this domain"}}, "its My Domain"),
            ({"body": "<html>No.</html>"}, "Setup > My Domain"),
        ],
    )
    def test_a_refusal_names_its_remedy(self, mocked, reply, message):
        mocked.post(f"{URL}/services/oauth2/token", status=400, **reply)
        with pytest.raises(AuthError, match=message):
            self.read()

    def test_credentials_do_not_follow_a_redirect(self, mocked):
        elsewhere = {"Location": "https://elsewhere.invalid/"}
        mocked.post(f"{URL}/services/oauth2/token", status=307, headers=elsewhere)
        with pytest.raises(AuthError, match="HTTP 307"):
            self.read()

    def test_a_token_is_not_sent_to_a_plain_http_instance(self, mocked):
        mocked.post(f"{URL}/services/oauth2/token", json=self.grant("http://acme.invalid"))
        with pytest.raises(AuthError, match="only sent over https"):
            self.read()

    def test_the_instance_is_used_and_every_request_has_a_timeout(self, mocked):
        mocked.post(f"{URL}/services/oauth2/token", json=self.grant("https://moved.invalid"))
        mocked.get("https://moved.invalid/services/data/", json=[{"version": "68.0"}])
        describe = "https://moved.invalid/services/data/v68.0/sobjects/LoginEvent/describe"
        mocked.get(describe, status=404, json=[{"errorCode": "NOT_FOUND", "message": "no"}])
        with pytest.raises(SalesforceError, match="licence"):
            self.read()
        assert all(call.request.req_kwargs["timeout"][1] > 120 for call in mocked.calls)


def test_a_token_that_was_written_but_not_yet_renamed_is_not_lost(org, use_flow, cli):
    use_flow("refresh_token")
    cli(SYNC)
    [token_file] = Path().glob("*/token-*.json")
    token_file.rename(token_file.with_name(f".{token_file.name}.new"))
    org.fail("session_end")
    cli(SYNC)
    assert token_file.exists()


@pytest.mark.parametrize("fault", ["retry_sign_in", "busy_sign_in"])
def test_a_sign_in_that_is_asked_to_wait_is_retried(fault, org, use_flow, cli):
    use_flow("refresh_token")
    org.fail(fault, times=2, when=lambda request: request.kind == "token")
    cli(SYNC)
    assert len(requests_of(org, "token")) == 3


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("ip_restricted", "Login IP Ranges"),
        ("inactive_user", "unfreeze"),
        ("not_approved", "pre-authorize"),
        ("no_refresh_scope", "offline_access"),
    ],
)
def test_each_refused_sign_in_has_its_own_remedy(fault, words, org, cli):
    org.fail(fault, when=lambda request: request.kind == "token")
    [line] = cli(SYNC, code=1).stderr.splitlines()
    assert (words in line, "Consumer Key" in line) == (True, False)


def test_my_domain_is_tried_as_the_audience_unless_one_is_set(org, use_flow, cli):
    use_flow("jwt")
    org.behaviour.audience = org.url
    cli(SYNC)
    org.requests.clear()
    pinned = {"SFEVENTS_AUDIENCE": "https://login.salesforce.com"}
    assert "set audience" in cli(SYNC, env=pinned, code=1).stderr
    assert len(requests_of(org, "token")) <= 2  # by the org's clock and by this host's


@pytest.mark.parametrize(
    ("host", "first"),
    [
        ("acme.my.salesforce.com", "login.salesforce.com"),
        ("acme--uat.sandbox.my.salesforce.com", "test.salesforce.com"),
        ("speed-ruby-12-dev-ed.scratch.my.salesforce.com", "test.salesforce.com"),
        ("acme.my.sfcrmproducts.cn", "login.sfcrmproducts.cn"),
    ],
)
def test_the_default_audience_follows_the_address(host, first):
    assert audiences(f"https://{host}") == [f"https://{first}", f"https://{host}"]


def test_a_token_without_the_scope_for_userinfo_still_names_its_org(org, use_flow, cli):
    use_flow("access_token")
    org.behaviour.userinfo = False
    org.add("LoginEvent", "1h")
    cli(SYNC)
    assert [record["sf_org"] for record in jsonl()] == [long_id(org.org_id)]
    ended = {"SFEVENTS_ACCESS_TOKEN": f"{org.org_id[:15]}!ended"}
    assert "Set a new access_token" in cli(SYNC, env=ended, code=1).stderr


@pytest.mark.parametrize("key_file", ["", "key.pem"])
def test_a_client_certificate_for_mutual_tls(key_file, org, cli):
    org.behaviour.mutual_tls = True
    [line] = cli("sync --sink jsonl:out", code=1).stderr.splitlines()
    assert "client_certificate" in line
    issued = authority().issue_cert("client.acme.example")
    issued.cert_chain_pems[0].write_to_path("cert.pem")
    variables = {"SFEVENTS_CLIENT_CERTIFICATE": "cert.pem", "SFEVENTS_CLIENT_KEY_FILE": key_file}
    assert (
        "its own key" in cli(SYNC, env=variables | {"SFEVENTS_CLIENT_KEY_FILE": ""}, code=2).stderr
    )
    issued.private_key_pem.write_to_path(key_file or "cert.pem", append=True)
    cli(SYNC, env=variables)


@pytest.mark.parametrize("version", ["30", "35"])
def test_a_retired_version_names_api_version_once(version, org, cli):
    org.behaviour.oldest_version = 40
    result = cli("sync --sink jsonl:out", env={"SFEVENTS_API_VERSION": version}, code=1)
    [line] = result.stderr.splitlines()
    assert "api_version" in line


@pytest.mark.parametrize("is_one_process", [False, True])
def test_a_session_in_use_does_not_let_its_refresh_token_lapse(is_one_process, org):
    connector = org.connector("refresh_token")
    for _ in range(16):
        for _ in range(3):
            connector = connector if is_one_process else org.connector("refresh_token")
            connector.sync("LoginEvent", sinks="jsonl:out")
            connector.close()
            org.advance("1h")
        org.advance("45h")
    assert len(requests_of(org, "token")) == 16
    org.fail("session_end")
    assert connector.sync("LoginEvent", sinks="jsonl:out").complete
    connector.close()


def test_the_token_file_of_a_release_is_exchanged_at_once(release, org, use_flow, cli):
    use_flow("refresh_token")
    release.run(SYNC)
    cli(SYNC)
    cli(SYNC)
    assert len(requests_of(org, "token")) == 2


@pytest.mark.parametrize(("fault", "warnings"), [("ip_restricted", 1), ("unavailable", 0)])
def test_a_failed_daily_exchange_costs_no_event(fault, warnings, org, use_flow, cli):
    use_flow("refresh_token")
    cli(SYNC)
    org.advance("1d")
    org.add("LoginEvent", "1h", count=3)
    org.fail(fault, times=99, when=lambda request: request.kind == "token")
    said = cli(SYNC).stderr + cli(SYNC).stderr
    assert said.count("daily exchange failed") == warnings
    assert ("daily exchange failed" in cli("status").output) == bool(warnings)
    assert_exact(org, jsonl())
    org.advance("3d")
    assert "daily exchange" in cli(SYNC).stderr
    org.heal()
    cli(SYNC)
    assert "daily exchange" not in cli("status").output


def test_soap_login_names_the_permission_that_it_lacks(org, use_flow, cli):
    use_flow("password")
    org.behaviour.lacks = {"PermissionsUseAnyApiAuth"}
    said = cli(SYNC, code=1).stderr
    assert ("permission 'Use Any API Auth'" in said, "Check username" in said) == (True, False)
