"""The commands and their help. The work is done elsewhere."""

import gc
import io
import sys
from typing import Any

import click

from sfevents.cli import options as shared
from sfevents.cli.options import Options, command
from sfevents.cli.startup import tune_memory
from sfevents.version import __version__

_RUN_OPTIONS = (shared.config, shared.sink, shared.state, shared.workers, shared.as_json)


def _example(*lines: str) -> str:
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def _print_completion(context: click.Context, _: click.Parameter, shell: str | None) -> None:
    if shell and not context.resilient_parsing:
        from click.shell_completion import shell_complete

        context.exit(shell_complete(cli, {}, "sfevents", "_SFEVENTS_COMPLETE", f"{shell}_source"))


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="New here? Try `sfevents demo`, which needs no account.",
)
@click.version_option(__version__, prog_name="sfevents", message="%(prog)s %(version)s")
@click.option(
    "--completion",
    type=click.Choice(["bash", "zsh", "fish"]),
    callback=_print_completion,
    is_eager=True,
    expose_value=False,
    help="Print the shell's completion script and exit.",
)
def cli() -> None:
    """Salesforce security events: every event, once, and you can check it.

    Exit codes: 0 complete; 1 something failed or is missing; 2 bad usage or config; 75 stopped
    early, with progress saved.
    """


@cli.command(epilog=_example("sfevents sync LoginEvent ApiEvent --since 7d --sink jsonl:events"))
@command(
    shared.sources,
    click.option(
        "--since",
        metavar="T",
        help="Start here, if that is earlier than ever before. A first sync starts 24 hours back.",
    ),
    click.option("--every", metavar="DURATION", help="Keep running, and sync this often."),
    shared.max_time,
    *_RUN_OPTIONS,
)
def sync(options: Options, every: str | None, **arguments: Any) -> int:
    """Deliver every event that is new or late.

    SOURCE is an object, a type of log file (EventLogFile.Login) or a family. Default: the
    config's, else every realtime, threat and audit source that the org offers.

    Without a terminal, --json or -v, a successful sync prints nothing.
    """
    from sfevents.cli.actions import runs

    if every is not None:
        return runs.serve(options, every, arguments)
    return runs.run_once(options, "sync", arguments)


@cli.command(
    epilog=_example("sfevents backfill realtime --since 2026-03-01 --sink parquet:archive")
)
@command(
    shared.sources,
    shared.since,
    shared.until,
    click.option(
        "--again",
        is_flag=True,
        help="Forget that the range was delivered. It is for a destination that was emptied: "
        "files that are still there get second copies.",
    ),
    click.option("--dry-run", is_flag=True, help="Show what is left, and estimate the API calls."),
    shared.max_time,
    *_RUN_OPTIONS,
)
def backfill(options: Options, **arguments: Any) -> int:
    """Deliver a range of time, less what was delivered before.

    If it is interrupted, run it again (without --again) and it carries on.
    """
    from sfevents.cli.actions import runs

    return runs.run_once(options, "backfill", arguments)


@cli.command(epilog=_example("sfevents verify LoginEvent --since 30d --contents"))
@command(
    shared.sources,
    shared.since,
    shared.until,
    click.option(
        "--contents",
        is_flag=True,
        help="Compare with what each sink holds, and count repeats too. With --repair, it also "
        "rebuilds a lost ledger, and brings back files that were deleted on purpose.",
    ),
    click.option("--repair", is_flag=True, help="Deliver the missing events, and only those."),
    shared.max_time,
    *_RUN_OPTIONS,
)
def verify(options: Options, **arguments: Any) -> int:
    """Read a range again, and count what a sink lacks.

    Without --contents it goes by the ledger, and will not notice a file or a row that was deleted
    afterwards. Events that a running sync will still deliver are pending, not missing. Exits 1 if
    anything is missing or repeated.
    """
    from sfevents.cli.actions import runs

    return runs.run_once(options, "verify", arguments)


@cli.command(epilog=_example("sfevents export LoginEvent --since 7d --format csv > logins.csv"))
@command(
    click.argument(
        "sources",
        nargs=-1,
        required=True,
        metavar="SOURCE...",
        shell_complete=shared.complete_source,
    ),
    shared.since,
    shared.until,
    click.option(
        "--fields",
        metavar="A,B",
        multiple=True,
        help="Print only these fields, with each event's time, sf_id, sf_org and sf_source.",
    ),
    click.option(
        "--format",
        "form",
        type=click.Choice(["jsonl", "csv", "ocsf"], case_sensitive=False),
        default="jsonl",
        help="Default: jsonl. With csv, name one source.",
    ),
    shared.config,
    shared.workers,
)
def export(options: Options, **arguments: Any) -> int:
    """Print a range of events to standard output.

    Sources come one after another, each newest first. It needs no config file and keeps no ledger,
    so running it again prints the same events again. A sink's privacy rules do not apply to it.
    Exits 1 if the output is incomplete.
    """
    from sfevents.cli.actions.export import export_events

    return export_events(options, **arguments)


@cli.command(epilog=_example("sfevents status --max-lag 30m"))
@command(
    click.option(
        "--max-lag",
        metavar="DURATION",
        help="Exit 1 if a synced source is further behind, if sync has left a gap older than this, "
        "or if a configured sink or source has never been delivered.",
    ),
    click.option("--prometheus", is_flag=True, help="Print metrics for the textfile collector."),
    shared.config,
    shared.sink,
    shared.state,
    shared.as_json,
)
def status(options: Options, max_lag: str | None, prometheus: bool) -> int:
    """Show coverage, lag and errors, without asking the org."""
    from sfevents.cli.actions.status import show_status

    return show_status(options, max_lag, prometheus=prometheus)


@cli.command(
    epilog=_example("sfevents forget --sink jsonl:one-off", "sfevents forget --before 30d")
)
@command(
    shared.sink,
    click.option(
        "--source",
        "sources",
        metavar="NAME",
        multiple=True,
        help="Drop this source from the ledger, for every sink. Repeat it for several.",
    ),
    click.option("--before", metavar="T", help="Move every earlier start forward to this time."),
    click.option("--yes", is_flag=True, help="Do not ask first."),
    shared.config,
    shared.state,
)
def forget(options: Options, sources: tuple[str, ...], before: str | None, yes: bool) -> int:
    """Drop a sink or a source, or move the start forward.

    Give one of --sink, --source and --before. It changes only the ledger, says what will follow,
    and asks first. It refuses while a run is at work, or if the config would undo it.
    """
    from sfevents.cli.actions.forget import run_forget

    return run_forget(options, sources, before, yes=yes)


@cli.command(epilog=_example("sfevents archive --dry-run"))
@command(
    click.option("--dry-run", is_flag=True, help="Show what would happen, and change nothing."),
    click.option(
        "--adopt",
        is_flag=True,
        help="Seal the unsealed files as they are now, also if they have changed or have no "
        "recorded hash, and put on record which are gone.",
    ),
    shared.config,
    shared.sink,
    shared.state,
    shared.as_json,
)
def archive(options: Options, dry_run: bool, adopt: bool) -> int:
    """Merge, seal and expire what the sinks hold.

    It acts on each sink's merge, seal_key_file and keep. Run it every night. It needs the ledger
    and no org. Exits 1 if a file has changed or vanished since it was written.
    """
    from sfevents.cli.actions.archive import run_archive

    return run_archive(options, dry_run=dry_run, adopt=adopt)


@cli.command("check-seals", epilog=_example("sfevents check-seals lake --key seal.pub"))
@command(
    click.argument("folder"),
    click.option(
        "--key", "keys", metavar="PUBLIC.pem", multiple=True, help="The public key. Repeatable."
    ),
    click.option("--seal", metavar="SHA256", help="A seal that the chain must have."),
    shared.as_json,
)
def check_seals(options: Options, folder: str, keys: tuple[str, ...], seal: str | None) -> int:
    """Check that an archive is as it was sealed.

    It needs only FOLDER, which may be a read-only copy or an s3:// prefix. Exits 1 if a file is
    changed, missing or slipped in, or if the seals do not hold.
    """
    from sfevents.cli.actions.archive import show_seal_check

    return show_seal_check(options, folder, keys, seal)


@cli.command(epilog=_example("sfevents review --since 30d --html review.html"))
@command(
    click.option(
        "--since", metavar="T", help="The start, included. Default: 7 days before the end."
    ),
    shared.until,
    shared.html,
    shared.config,
    shared.sink,
    shared.state,
    shared.as_json,
)
def review(options: Options, since: str | None, until: str | None, html: str | None) -> int:
    """Look for anything suspicious, in the sqlite sink.

    Earlier events are the baseline. It needs no org and changes nothing. Exits 1 on a finding, or
    if nothing could be checked.
    """
    from sfevents.cli.actions.review import show_review

    return show_review(options, since, until, html)


@cli.command(epilog=_example("sfevents timeline 203.0.113.77 --sink sqlite:events.db"))
@command(
    click.argument("key"),
    click.option("--since", metavar="T", help="The start, included. Default: the oldest event."),
    shared.until,
    click.option(
        "--limit",
        metavar="N",
        type=click.IntRange(1, 10**9),
        default=1000,
        help="Show at most the newest N events. Default: 1000.",
    ),
    shared.html,
    shared.config,
    shared.sink,
    shared.state,
    shared.as_json,
)
def timeline(options: Options, **arguments: Any) -> int:
    """Tell one session's story, from the sqlite sink.

    KEY is a LoginKey, SessionKey, EventIdentifier, username, user id, app name, ConnectedAppId,
    IP address or range (203.0.113.0/24). It says what the file covers and what was taken, and then
    lists the events. Exits 1 if no event has the key.
    """
    from sfevents.cli.actions.timeline import show_timeline

    return show_timeline(options, **arguments)


@cli.command(epilog=_example("sfevents sources threat"))
@command(shared.sources, shared.config, shared.state, shared.as_json)
def sources(options: Options, sources: tuple[str, ...]) -> int:
    """List the sources, and which of them the org offers.

    For an object that you name, it also says what it is for and lists its usual fields.
    """
    from sfevents.cli.actions.sources import show_sources

    return show_sources(options, sources)


@cli.command(epilog=_example("sfevents init --url acme.my.salesforce.com --sink jsonl:events"))
@command(
    click.option("--url", metavar="URL", help="The org's My Domain address."),
    click.option(
        "--auth",
        type=click.Choice(["client-credentials", "jwt", "refresh-token"], case_sensitive=False),
        help="How to sign in. Default: client-credentials.",
    ),
    click.option("--source", "sources", multiple=True, metavar="SOURCE", help="Repeatable."),
    click.option("--since", metavar="T", help="Where the first sync starts. Default: 7d."),
    click.option("--force", is_flag=True, help="Overwrite the file if it exists."),
    shared.config,
    shared.sink,
    shared.state,
)
def init(options: Options, **answers: Any) -> int:
    """Write a config file, and print the line for cron.

    On a terminal, it asks for what the options leave out.
    """
    from sfevents.cli.actions.init import write_config

    return write_config(options, **answers)


@cli.command(epilog=_example("sfevents doctor --config /etc/sfevents.toml"))
@command(
    shared.sources,
    click.option(
        "--probe",
        is_flag=True,
        help="In place of the checks, find out how this org pages, how late its rows are and how "
        "it lists log files. It only reads, in at most 40 API calls, and prints nothing private.",
    ),
    *_RUN_OPTIONS,
)
def doctor(options: Options, sources: tuple[str, ...], probe: bool) -> int:
    """Check the org, the state and the sinks.

    It delivers no event. Exits 1 if a sync would fail.
    """
    from sfevents.cli.actions.doctor import show_checks
    from sfevents.cli.actions.probe import show_probe

    return (show_probe if probe else show_checks)(options, sources)


@cli.command(epilog=_example("sfevents demo --serve --dir practice"))
@command(
    click.option(
        "--serve", is_flag=True, help="Keep a practice org running, until Ctrl-C or SIGTERM."
    ),
    click.option("--dir", "folder", metavar="DIR", help="A new folder for its files."),
    shared.as_json,
)
def demo(options: Options, serve: bool, folder: str | None) -> int:
    """Try it on a simulated org. No account is needed.

    By itself it gives a short tour and ends. With --serve it writes a config into the folder, and
    every other command works there.
    """
    from sfevents.cli.actions.demo import run_demo
    from sfevents.cli.actions.practice import serve_practice_org

    return (serve_practice_org if serve else run_demo)(options, folder)


def main() -> None:
    # Under cron the locale is often plain C, and events hold text in any script.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    tune_memory()
    try:
        cli(prog_name="sfevents")
    finally:
        gc.freeze()  # nothing is left that the collection at exit would have to find
