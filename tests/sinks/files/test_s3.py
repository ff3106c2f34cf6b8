"""File sinks on a real S3 server, and what `doctor` tries there and in a local folder."""

import itertools
import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import servers
from support.outputs import assert_exact, hidden_files, jsonl
from support.postgres import free_port
from support.relay import Relay

import sfevents
from sfevents.sinks.files.jsonl import open_sink
from sfevents.sinks.files.s3 import S3Folder


@pytest.fixture
def deliver(org, connector):
    org.add("LoginEvent", "5h", count=9, every="1m")

    def run(url, **settings):
        return connector.sync("LoginEvent", sinks={"it": {"to": f"jsonl:{url}", "s3": settings}})

    return run


@pytest.fixture
def locked_bucket(bucket, s3_server):
    return f"s3://{servers.new_bucket(s3_server.variables, object_lock=True)}"


def everything_in(url):
    return [path for path in Path(servers.download(url, "copy")).rglob("*") if path.is_file()]


def test_a_bucket_with_object_lock_gets_each_event_once(org, locked_bucket, deliver):
    deliver(locked_bucket)
    assert_exact(org, jsonl(servers.download(locked_bucket, "out")))
    assert hidden_files() == []


@pytest.mark.parametrize("settings", [{}, {"checksum_algorithm": "none"}])
def test_an_upload_has_a_checksum_unless_it_is_turned_off(settings, bucket, receiver):
    """SeaweedFS does not insist on it as Amazon does, so this looks at the request."""
    receiver._server.RequestHandlerClass.do_PUT = receiver._server.RequestHandlerClass.do_POST
    receiver.script = [403]
    folder = S3Folder(bucket, {"endpoint": receiver.url, **settings}, lambda: None)
    with folder.create(".a.tmp") as file, pytest.raises(sfevents.SinkError, match="upload"):
        folder.seal(".a.tmp", file)
    [(_, headers, _)] = receiver.requests
    assert ("x-amz-checksum-sha256" in headers) == (not settings)


def test_a_long_upload_arrives_whole_and_shows_progress(locked_bucket):
    content, positions = os.urandom(2**20) * 31, []
    folder = S3Folder(locked_bucket, {}, lambda: positions.append(file.tell()))
    with folder.create(".a.tmp") as file:
        file.write(content)
        folder.seal(".a.tmp", file)
        assert folder.publish(".a.tmp", "whole")
    assert len(set(positions)) == 7
    assert [path.read_bytes() == content for path in everything_in(locked_bucket)] == [True]


@pytest.mark.parametrize("variable", ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"])
@pytest.mark.parametrize("setting", ["endpoint", "aws_endpoint_url"])
def test_the_configs_endpoint_wins(variable, setting, bucket, receiver, deliver, monkeypatch):
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    monkeypatch.setenv(variable, receiver.url)
    assert deliver(bucket, **{setting: endpoint}).delivered == 9
    assert os.environ[variable] == receiver.url


def test_aws_ca_bundle_is_trusted(org, bucket, s3_server, deliver, monkeypatch):
    with pytest.raises(sfevents.RunError, match="set AWS_CA_BUNDLE"):
        deliver(bucket, endpoint=s3_server.https_endpoint)
    monkeypatch.setenv("AWS_CA_BUNDLE", str(s3_server.ca_bundle))
    deliver(bucket, endpoint=s3_server.https_endpoint)
    assert_exact(org, jsonl(servers.download(bucket, "out")))


def test_a_wrong_setting_is_named_before_any_request(bucket, deliver, monkeypatch):
    with pytest.raises(sfevents.ConfigError, match=r"regoin.*Check the `s3` table"):
        deliver(bucket, regoin="us-east-1")
    monkeypatch.setenv("AWS_CA_BUNDLE", "ca.pem")
    with pytest.raises(sfevents.ConfigError, match="Correct AWS_CA_BUNDLE"):
        deliver(bucket)
    Path("ca.pem").write_text("no certificate")
    with pytest.raises(sfevents.ConfigError, match="holds no certificate"):
        deliver(bucket)


@pytest.mark.parametrize(
    ("key", "words"),
    [("cannot-list", "not list"), ("cannot-write", "not delete")],
)
def test_doctor_fails_credentials_that_a_sync_would_fail(key, words, bucket, cli, deliver):
    command = f"LoginEvent --sink jsonl:{bucket}"
    said = cli(f"doctor --json {command}", env={"AWS_ACCESS_KEY_ID": key}, code=1).stdout
    assert words in said
    assert everything_in(bucket) == []
    cli(f"sync {command}", env={"AWS_ACCESS_KEY_ID": key}, code=1)


def test_doctor_says_what_it_could_not_try_or_remove(org, bucket, locked_bucket, cli):
    plain = cli(f"doctor LoginEvent --json --sink jsonl:{bucket}").stdout
    assert ("Only hidden names" in plain, "keeps versions" in plain) == (True, False)
    assert "keeps versions" in cli(f"doctor LoginEvent --json --sink jsonl:{locked_bucket}").stdout
    assert everything_in(bucket) == everything_in(locked_bucket) == []


def test_doctor_leaves_a_local_folder_as_it_was(org, cli):
    cli("doctor LoginEvent --sink jsonl:out/new")
    assert not Path("out").exists()
    org.add("LoginEvent", "1h")
    cli("sync LoginEvent --sink jsonl:out")
    before = sorted(Path("out").rglob("*"))
    cli("doctor LoginEvent --sink jsonl:out")
    assert sorted(Path("out").rglob("*")) == before


@contextmanager
def without_root():
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize("closed", ["", "LoginEvent", "LoginEvent/date=2026-03-20"])
def test_doctor_finds_a_folder_that_is_closed_to_this_user(closed):
    with without_root(), tempfile.TemporaryDirectory() as root:
        Path(root, "LoginEvent/date=2026-03-20").mkdir(parents=True)
        Path(root, closed).chmod(0o500)
        with pytest.raises(sfevents.SinkError, match=f"cannot write in .*{closed} "):
            open_sink(root).check()


@pytest.mark.parametrize("after", [0, 7, 14])
def test_a_restart_is_ridden_out(after, org, bucket, s3_server, deliver, waits):
    moments = itertools.count()
    with Relay(int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])) as relay:
        relay.is_down = lambda: next(moments) >= after and sum(waits) < 7
        assert deliver(bucket, endpoint=f"http://{relay.address}").delivered == 9
    assert sum(waits) >= 7
    assert_exact(org, jsonl(servers.download(bucket, "out")))


@pytest.mark.parametrize("through_proxy", [False, True])
def test_a_server_that_stays_down_is_not_blamed_on_the_credentials(
    through_proxy, org, bucket, deliver, monkeypatch
):
    dead = f"http://127.0.0.1:{free_port()}"
    if through_proxy:
        monkeypatch.setenv("HTTP_PROXY", dead)
    with pytest.raises(sfevents.RunError, match="is up") as raised:
        deliver(bucket, **{} if through_proxy else {"endpoint": dead})
    assert "credentials" not in str(raised.value)
    assert (f"proxy {dead}" in str(raised.value)) == through_proxy


def test_missing_credentials_are_named_at_once(bucket, deliver, monkeypatch, waits):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    with pytest.raises(sfevents.RunError, match="no credentials"):
        deliver(bucket, metadata_endpoint=f"http://127.0.0.1:{free_port()}")
    assert waits == []
