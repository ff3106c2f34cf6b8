"""What the HTTP sinks share, and what is particular to Splunk."""

import hashlib
import json
import ssl

import pytest
import trustme
from support.outputs import assert_exact
from support.receiver import FakeSplunk

import sfevents


@pytest.fixture
def deliver(org, connector):
    org.add("LoginEvent", "5h", count=30, every="1m")
    return lambda to, **options: connector.sync("LoginEvent", sinks={"it": {"to": to, **options}})


@pytest.fixture
def default_certificate(monkeypatch):
    """A Splunk whose certificate names no host of ours. Yields it with the fingerprint."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    certificate = authority.issue_cert("SplunkServerDefaultCert")
    der = ssl.PEM_cert_to_DER_cert(certificate.cert_chain_pems[0].bytes().decode())
    with FakeSplunk(certificate) as server:
        monkeypatch.setenv("SFEVENTS_SPLUNK_TOKEN", server.token)
        yield server, hashlib.sha256(der).digest()


@pytest.mark.parametrize(
    "write",
    [
        bytes.hex,
        lambda digest: f"sha256 Fingerprint={digest.hex(':').upper()}",
        lambda d: d.hex(" "),
    ],
)
def test_a_fingerprint_trusts_a_certificate_that_names_no_host(
    write, default_certificate, org, deliver
):
    splunk, digest = default_certificate
    deliver(f"splunk:{splunk.url}", fingerprint=write(digest))
    assert_exact(org, splunk.events)


@pytest.mark.parametrize("kind", ["splunk", "webhook", "elasticsearch"])
@pytest.mark.parametrize(
    ("options", "advises_a_ca"),
    [({}, True), ({"ca_bundle": "ca.pem"}, False), ({"fingerprint": "ab" * 32}, False)],
)
def test_an_untrusted_certificate_gets_true_advice_and_no_request(
    options, advises_a_ca, kind, default_certificate, deliver, cli
):
    splunk, _ = default_certificate
    with pytest.raises(sfevents.RunError, match="set fingerprint") as raised:
        deliver(f"{kind}:{splunk.url}", **options)
    assert ("ca_bundle" in str(raised.value)) == advises_a_ca
    variables = {f"SFEVENTS_{kind}_{name}".upper(): value for name, value in options.items()}
    doctor = cli(f"doctor LoginEvent --sink {kind}:{splunk.url}", env=variables, code=1)
    assert "set fingerprint" in doctor.stdout
    assert splunk.requests == []


def test_doctor_accepts_a_pinned_webhook(default_certificate, org, cli):
    server, digest = default_certificate
    pinned = {"SFEVENTS_WEBHOOK_FINGERPRINT": digest.hex()}
    cli(f"doctor LoginEvent --sink webhook:{server.url}", env=pinned)
    assert server.requests == []


@pytest.mark.parametrize(
    ("to", "options", "words"),
    [
        ("webhook:https://h.invalid", {"fingerprint": "ab" * 20}, "64 hex digits"),
        ("webhook:http://h.invalid", {"fingerprint": "ab" * 32}, "needs https"),
        ("webhook:https://h.invalid", {"requests": 0}, "from 1 to 32"),
    ],
)
def test_a_wrong_option_is_refused(to, options, words, deliver):
    with pytest.raises(sfevents.ConfigError, match=words):
        deliver(to, **options)


@pytest.mark.parametrize("code", [24, 25])
def test_a_splunk_that_is_nearly_full_has_still_accepted(code, org, splunk, deliver):
    splunk.success = {"text": "HEC queue is approaching its capacity limit", "code": code}
    for _ in range(3):
        deliver(f"splunk:{splunk.url}")
    assert_exact(org, splunk.events)
    assert all(each["fields"] == {"sf_id": each["event"]["sf_id"]} for each in splunk.envelopes)


def test_a_code_that_is_not_about_the_event_makes_no_dead_letter(splunk, deliver):
    refusal = {"text": "Something new", "code": 99, "invalid-event-number": 0}
    splunk.answer = lambda *request: (400, refusal)
    with pytest.raises(sfevents.RunError, match="code 99") as raised:
        deliver(f"splunk:{splunk.url}")
    assert raised.value.report.dead_letters == 0


def test_doctor_tests_splunks_token_and_acknowledgement_and_warns_of_the_index(org, splunk, cli):
    def doctor(code, **options):
        variables = {f"SFEVENTS_SPLUNK_{name.upper()}": value for name, value in options.items()}
        result = cli(f"doctor audit --sink splunk:{splunk.url} --json", env=variables, code=code)
        return json.loads(result.stdout)["checks"][-1]["detail"]

    assert "drops the events" in doctor(0, index="sec")
    assert "no acknowledgements" in doctor(1, ack="true")
    splunk.is_disabled = True
    assert "Token disabled" in doctor(1)


@pytest.mark.parametrize("status", [400, 413, 422])
@pytest.mark.parametrize("good_requests", [0, 1])
def test_a_destination_that_rejects_everything_makes_no_dead_letter(
    good_requests, status, org, receiver, deliver
):
    org.behaviour.page_size = 15
    receiver.script = [*[200] * good_requests, *[status] * 99]
    with pytest.raises(sfevents.RunError, match="rejects every request") as raised:
        deliver(f"webhook:{receiver.url}")
    assert raised.value.report.dead_letters == 0


def test_many_bad_events_side_by_side_are_still_dead_letters(org, receiver, deliver):
    org.add("LoginEvent", "6h", count=40, Status="poison")
    assert deliver(f"webhook:{receiver.url}").dead_letters == 40
