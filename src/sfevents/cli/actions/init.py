"""`init`: a commented config file, with secrets left to variables."""

import json
import re
import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from sfevents.cli.options import DEFAULT_CONFIG, Options
from sfevents.cli.screen import Screen
from sfevents.config.org import org_url, variable
from sfevents.errors import ConfigError
from sfevents.records.catalogue import select
from sfevents.sinks.spec import parse_spec
from sfevents.tools import disk
from sfevents.tools.text import split_secrets
from sfevents.tools.times import parse_time

_DEFAULT_SINKS = "jsonl:events, sqlite:events.db"  # timeline reads the second
_LOGIN_URLS = ("https://login.salesforce.com", "https://test.salesforce.com")
_SINK_OPTIONS = {
    "splunk": ['token = "${SPLUNK_TOKEN}"'],
    "elasticsearch": ['period = "month"'],
    "sentinel": [
        'rule = "${AZURE_RULE}"',
        'tenant_id = "${AZURE_TENANT_ID}"',
        'client_id = "${AZURE_CLIENT_ID}"',
        'client_secret = "${AZURE_SECRET}"',
    ],
}
_SIGN_IN = {
    "client-credentials": ("client_id", "client_secret"),
    "jwt": ("client_id", "username", "private_key_file"),
    "refresh-token": ("client_id", "client_secret", "refresh_token"),
}
_TEMPLATE = """\
# Relative paths start from this file's folder. Secrets come from variables.

[org]
url = {url}
{credentials}
# api_limit = "90%"  # stop when the org has used this much of its daily API calls

[sync]
# Without this list: every realtime, threat and audit source that the org offers.
{sources}
# Where the first sync starts. Later ones carry on from it, however long they were down.
since = {since}
# Adds sf_username to events that have only a user's id.
names = true
# The ledger of what was delivered. Keep it: without it, runs cost more, and some sinks get repeats.
{state}
{sinks}"""


def _ask(
    given: str | None, question: str, default: str | None, check: Callable[[str], object]
) -> str:
    """The option if it was given; else, on a terminal, the first answer that passes the check."""
    while given is None and sys.stdin.isatty():
        answer: str = click.prompt(question, default, err=True)
        try:
            check(answer)
        except ConfigError as error:
            Screen(sys.stderr).line(str(error))
        else:
            return answer
    value = default if given is None else given
    if value is None:
        raise ConfigError("Give the org's address, as in --url acme.my.salesforce.com.")
    check(value)
    return value


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _check_auth(answer: str) -> None:
    if answer not in _SIGN_IN:
        raise ConfigError(f"Choose one of: {', '.join(_SIGN_IN)}.")


def _check_url(answer: str, auth: str | None) -> None:
    if (url := org_url(answer)) in _LOGIN_URLS and auth in (None, "client-credentials"):
        raise ConfigError(
            f"Client credentials do not work at {url}, which all orgs share. Use the address "
            "under Setup > My Domain, such as acme.my.salesforce.com, or choose another way to "
            "sign in with --auth."
        )


def _split_specs(answer: str) -> list[str]:
    """The space tells a list from the commas between Kafka's brokers."""
    return re.split(r",\s+", answer)


def _check_sinks(specs: list[str], base: Path) -> None:
    for spec in specs:
        # The config fills in each ${NAME} when it is read.
        parse_spec(re.sub(r"(?<!\$)\$\{(\w+)\}", r"\1", spec), base).refuse_unfilled_path()


def _ask_for_sinks(base: Path) -> list[str]:
    answer = _ask(
        None, "Deliver to", _DEFAULT_SINKS, lambda text: _check_sinks(_split_specs(text), base)
    )
    return _split_specs(answer)


def _without_secrets(text: str, name: str) -> str:
    """A URL that holds a secret goes into a variable whole."""
    return f"${{{name}}}" if any(split_secrets(text)[1]) and "${" not in text else text


def _sink_tables(specs: list[str], base: Path) -> str:
    tables: dict[str, str] = {}
    for spec in specs:
        parsed = parse_spec(spec, base)
        name = parsed.kind if parsed.kind not in tables else f"{parsed.kind}{len(tables) + 1}"
        # Many services put a webhook's secret in its path.
        whole = variable(f"{name}_sink")
        hidden = f"${{{whole}}}" if "/#" in parsed.place.label else spec
        lines = [f"to = {_toml(_without_secrets(hidden, whole))}"]
        lines += _SINK_OPTIONS.get(parsed.kind, [])
        tables[name] = "\n".join(lines)
    return "".join(f"\n[sinks.{name}]\n{lines}\n" for name, lines in tables.items())


def write_config(
    options: Options,
    url: str | None,
    auth: str | None,
    sources: tuple[str, ...],
    since: str | None,
    force: bool,
) -> int:
    path = disk.resolve(options.config or DEFAULT_CONFIG, Path())
    if path.exists() and not force:
        if not (sys.stdin.isatty() and click.confirm(f"Overwrite {path}?", err=True)):
            raise ConfigError(f"{path} exists, and was left as it is. Add --force to overwrite it.")
        force = True
    url = org_url(
        _ask(url, "The org's address (Setup > My Domain)", None, partial(_check_url, auth=auth))
    )
    auth = _ask(auth, f"Sign in by ({', '.join(_SIGN_IN)})", "client-credentials", _check_auth)
    since = _ask(since, "Start from", "7d", lambda text: parse_time(text, "since"))
    specs = list(options.sinks) or _ask_for_sinks(path.parent)
    sinks = _sink_tables(specs, path.parent)
    _check_sinks(specs, path.parent)
    names = list(select(sources).groups) if sources else None
    state = options.state and _without_secrets(options.state, variable("state"))
    text = _TEMPLATE.format(
        url=_toml(url),
        credentials="\n".join(f'{key} = "${{{variable(key)}}}"' for key in _SIGN_IN[auth]),
        sources=f"sources = {_toml(names)}" if names else '# sources = ["LoginEvent", "threat"]',
        since=_toml(since),
        state=f"state = {_toml(state)}" if state else '# state = ".sfevents/state.db"',
        sinks=sinks,
    )
    with disk.create(path, "wb" if force else "xb") as file:
        file.write(text.encode())
    Screen().verbatim(f"Wrote {path}")
    if "[sinks.sqlite]" not in sinks:
        Screen().line('To use `sfevents timeline`, add a sink with to = "sqlite:events.db".')
    _next_steps(path, list(dict.fromkeys(re.findall(r"\$\{(\w+)\}", text))))
    return 0


def _next_steps(path: Path, variables: list[str]) -> None:
    secrets = shlex.quote(str(path.with_suffix(".env")))
    config = f"--config {shlex.quote(str(path))}"
    script = Path(sys.argv[0]).absolute()
    program = [str(script)] if script.stem == "sfevents" else [sys.executable, "-m", "sfevents"]
    screen = Screen()
    screen.line()
    screen.line("1. Put the secrets in a file that only you can read (chmod 600):")
    screen.verbatim(f"     {secrets}")
    screen.line("with these lines:", indent=3)
    for name in variables:
        whole = "  # the whole value that you gave" if name.endswith(("_SINK", "_STATE")) else ""
        screen.verbatim(f"     export {name}='...'{whole}")
    screen.line("2. Check the set-up:")
    screen.verbatim(f"     . {secrets} && sfevents doctor {config}")
    screen.line("3. Add this line with `crontab -e`:")
    line = f"*/5 * * * * . {secrets} && {shlex.join(program)} sync {config}"
    screen.verbatim(line.replace("%", r"\%"))  # cron reads a bare % as a line break
