"""Two places never share a history, and one place keeps its history under any spelling."""

import json
from pathlib import Path

import pytest
from support.outputs import assert_exact
from support.postgres import query

from sfevents import ConfigError, RunError
from sfevents.sinks.place import place_of


@pytest.fixture(autouse=True)
def _logins(org):
    org.add("LoginEvent", "5h", count=40, every="1m", Username="ann@acme.example")


def posted_to(receiver, path):
    bodies = (body for asked, _, body in receiver.requests if asked == path)
    return [json.loads(line) for body in bodies for line in body.splitlines()]


def everything_kept():
    return b"".join(path.read_bytes() for path in Path(".sfevents").rglob("*") if path.is_file())


@pytest.mark.parametrize("name", ["routing_key", "author", "projectKey"])
def test_a_parameter_that_only_looks_secret_tells_places_apart(name, org, receiver, cli):
    for team in ("soc-7Hq", "auditor-9Xz") * 2:
        cli("sync LoginEvent --sink", f"webhook:{receiver.url}/in?{name}={team}")
    assert_exact(org, posted_to(receiver, f"/in?{name}=soc-7Hq"))
    assert_exact(org, posted_to(receiver, f"/in?{name}=auditor-9Xz"))
    assert b"7Hq" not in everything_kept()
    assert b"9Xz" not in everything_kept()
    for team in ("soc-7Hq", "auditor-9Xz"):
        shown = cli("status --json --sink", f"webhook:{receiver.url}/in?{name}={team}")
        assert [each["delivered"] for each in json.loads(shown.stdout)["streams"]] == [40]


def test_two_such_places_work_in_one_run(org, receiver, connector):
    specs = [f"webhook:{receiver.url}/in?routing_key={team}" for team in ("soc", "auditor")]
    assert connector.sync("LoginEvent", sinks=specs).warnings == []
    assert connector.sync("LoginEvent", sinks=specs[::-1]).delivered == 0
    assert_exact(org, posted_to(receiver, "/in?routing_key=auditor"))


@pytest.mark.parametrize("name", ["routing_key", "token"])
@pytest.mark.parametrize("id_line", ["", 'id = "soc"'])
def test_events_go_only_to_the_address_that_was_given(name, id_line, org, receiver, cli):
    first, second = (f"webhook:{receiver.url}/in?{name}={team}" for team in ("soc", "auditor"))
    Path("sfevents.toml").write_text(f'[sinks.soc]\nto = "{first}"\n{id_line}')
    cli("sync LoginEvent --sink", second)
    assert_exact(org, posted_to(receiver, f"/in?{name}=auditor"))
    assert posted_to(receiver, f"/in?{name}=soc") == []


def test_a_spec_that_could_mean_two_configured_sinks_is_refused(receiver, cli):
    table = '[sinks.{0}]\nto = "webhook:{1}/in?token={0}"\nid = "{0}"\n'
    Path("sfevents.toml").write_text("".join(table.format(n, receiver.url) for n in ("a", "b")))
    assert "by name" in cli(f"sync LoginEvent --sink webhook:{receiver.url}/in", code=2).stderr
    assert receiver.requests == []


@pytest.mark.parametrize("form", ["{url}/in?token={secret}", "http://me:{secret}@{host}/in"])
def test_a_changed_secret_keeps_the_history_and_is_warned_of_each_time(
    form, org, receiver, connector
):
    def sync(secret, **options):
        url = form.format(url=receiver.url, host=receiver.url[7:], secret=secret)
        return connector.sync("LoginEvent", sinks={"hook": {"to": f"webhook:{url}", **options}})

    warnings = [
        sync(secret).warnings for secret in ("first-pw", "first-pw", "other-pw", "first-pw")
    ]
    assert list(map(len, warnings)) == [0, 0, 1, 1]
    label = warnings[2][0].split('id = "')[1].split('"')[0]
    assert sync("third-pw", id=label).warnings == []
    assert_exact(org, receiver.events)
    assert b"-pw" not in everything_kept()


def test_every_spelling_of_splunk_is_one_sink(org, splunk, cli):
    other = splunk.url.replace("127.0.0.1", "LOCALHOST")
    for url in (
        splunk.url,
        f"{splunk.url}/services/collector",
        f"{other}/services/collector/event",
    ):
        cli(f"sync LoginEvent --sink splunk:{url}")
    assert_exact(org, splunk.events)


def test_two_indexes_are_two_places_unless_one_table_changes_its_index(org, splunk, connector):
    def sync(name, index):
        table = {"to": f"splunk:{splunk.url}", "index": index}
        return connector.sync("LoginEvent", sinks={name: table})

    assert [sync(*each).delivered for each in [("a", "soc"), ("b", "audit")] * 2] == [40, 40, 0, 0]
    changed = sync("a", "security")
    assert changed.delivered == 0
    assert "id" in changed.warnings[0]


@pytest.mark.parametrize(
    ("kind", "one", "other"),
    [
        ("webhook", "https://a.example:8443/to/ann@acme", "https://b.example:8443/to/ann@acme"),
        ("webhook", "https://a.example/one", "https://a.example/two"),
        ("kafka", "a:9092/one", "a:9092/two"),
        ("postgresql", "postgresql://h/db?options=-csearch_path%3Da", "postgresql://h/db"),
    ],
)
def test_places_that_differ(kind, one, other):
    assert not place_of(kind, one).has_address_of(place_of(kind, other))
    assert place_of(kind, one).label != place_of(kind, other).label


@pytest.mark.parametrize(
    ("kind", "one", "other"),
    [
        ("webhook", "https://A.example:443/in?a=1&b=2", "https://a.example./in?b=2&a=1&sig=x"),
        ("elasticsearch", "https://es.example/_bulk", "https://me:pw@ES.example:443"),
        ("kafka", "b:9092,a:9093/t", "//a:9093, b/t"),
        ("postgresql", "postgresql://me@DB:5432/x?sslmode=require", "postgresql://db/x"),
    ],
)
def test_spellings_of_one_place(kind, one, other):
    assert place_of(kind, one).has_address_of(place_of(kind, other))


@pytest.mark.parametrize("path", ["", "/to/ann@acme", "/in?routing_key=soc&x=1"])
def test_a_webhook_keeps_the_history_that_a_release_gave_it(path, org, receiver, release, cli):
    command = f"sync LoginEvent --sink webhook:{receiver.url}{path}"
    release.run(command)
    org.advance("1m")
    org.add("LoginEvent", "30s")
    assert ("keeps the history" in cli(command).stderr) == ("routing_key" in path)
    assert cli(command).stderr == ""
    assert_exact(org, receiver.events)


@pytest.fixture
def roles(database):
    """The URLs of two roles that each have a schema of their own."""
    urls = {}
    for team in ("soc", "audit"):
        role = f"{team}_{database.rpartition('/')[2]}"
        query(database, f"CREATE ROLE {role} LOGIN PASSWORD 'pw-of-role'")
        query(database, f"CREATE SCHEMA {role} AUTHORIZATION {role}")
        urls[team] = f"postgresql://{role}:pw-of-role@{database.partition('@')[2]}"
    return urls


def rows_in(url):
    return query(url, "SELECT count(*) AS n FROM loginevent")[0]["n"]


@pytest.mark.parametrize("together", [False, True])
def test_two_roles_with_a_schema_each_are_two_sinks(together, roles, connector):
    for sinks in [list(roles.values())] if together else roles.values():
        assert connector.sync("LoginEvent", sinks=sinks).warnings == []
    assert list(map(rows_in, roles.values())) == [40, 40]
    shown = [connector.status(sinks=url).streams for url in roles.values()]
    assert len({stream.sink for [stream] in shown}) == 2


def test_a_role_that_cannot_sign_in_does_not_mark_the_other_as_failing(roles, connector):
    connector.sync("LoginEvent", sinks=roles["soc"])
    with pytest.raises(RunError, match="Check the URL"):
        connector.sync("LoginEvent", sinks=roles["audit"].replace("pw-of-role", "wrong"))
    assert [bool(each.last_error) for each in connector.status().streams] == [False, True]
    connector.sync("LoginEvent", sinks=roles["audit"])
    assert [each.delivered for each in connector.status().streams] == [40, 40]


def test_one_place_twice_in_a_run_is_refused(receiver, connector):
    specs = [f"webhook:{receiver.url}/in?token={token}" for token in ("one", "two")]
    with pytest.raises(ConfigError, match="give one an id"):
        connector.sync("LoginEvent", sinks=specs)


def test_a_secret_path_that_the_server_echoes_stays_out_of_dead_letters(org, receiver, cli):
    org.add("LoginEvent", "1h", Username="poison")
    accept = receiver.answer

    def echo(path, headers, body):
        status, answer = accept(path, headers, body)
        said = f"{'x' * 440} no route {path} for {path.split('/')[2]} {headers['X-Team']}"
        return status, answer and {"error": said}

    receiver.answer = echo
    Path("sfevents.toml").write_text(
        f'[sinks.hook]\nto = "webhook:{receiver.url}/hooks/T0PSECRET/S3CRET%2Bx?who=W1HIDDEN"\n'
        'headers = { X-Team = "H1HIDDEN" }'
    )
    cli("sync LoginEvent")
    [letter] = Path(".sfevents/dead-letters").glob("*.jsonl")
    assert "no route" in letter.read_text()
    for secret in (b"T0PS", b"S3CRET", b"HIDDEN"):
        assert secret not in everything_kept()


@pytest.mark.parametrize("order", [["soc", "audit"], ["audit", "soc"]])
def test_roles_that_a_release_took_for_one_sink_each_get_what_they_lack(
    order, roles, org, releases, cli
):
    releases[2].run(f"sync LoginEvent --sink {roles['soc']}")
    org.advance("3d")
    org.add("LoginEvent", "2d", count=5)
    releases[2].run(f"sync LoginEvent --sink {roles['audit']}")
    assert list(map(rows_in, roles.values())) == [40, 5]
    for team in order:
        cli(f"sync LoginEvent --sink {roles[team]}")
    assert list(map(rows_in, roles.values())) == [45, 45]


def test_no_command_takes_another_role_or_index_for_the_one_that_was_synced(roles, splunk, cli):
    Path("audit.toml").write_text(f'[sinks.b]\nto = "splunk:{splunk.url}"\nindex = "audit"')
    Path("soc.toml").write_text(f'[sinks.a]\nto = "splunk:{splunk.url}"\nindex = "soc"')
    for given in ("--sink {url}", "--config {team}.toml"):
        soc, audit = (given.format(url=url, team=team) for team, url in roles.items())
        cli(f"sync LoginEvent {soc}")
        for command in ("status --max-lag 1h", "verify LoginEvent --since 1d"):
            cli(f"{command} {soc}")
            cli(f"{command} {audit}", code=1)
    cli(f"forget --yes --sink {roles['audit']}", code=2)
