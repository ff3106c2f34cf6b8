"""What the commands have in common: their options, their logging and their exit codes."""

import functools
import json
import logging
import os
import shutil
import sys
import textwrap
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from sfevents.errors import ConfigError, Error, StoppedError
from sfevents.tools.text import cause, printable

if TYPE_CHECKING:
    from sfevents.config.config import Config
    from sfevents.runner import Runner

log = logging.getLogger("sfevents")

DEFAULT_CONFIG = "sfevents.toml"
FAILED, BAD_USAGE, STOPPED, INTERRUPTED = 1, 2, 75, 130

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _workers(text: str) -> int:
    try:
        return int(text)
    except ValueError:  # whose message would repeat the text, however long
        from sfevents.salesforce.settings import MAX_WORKERS

        raise click.BadParameter(f"it must be a whole number from 1 to {MAX_WORKERS}.") from None


def complete_source(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    from sfevents.records.catalogue import CATALOGUE, FAMILIES

    return [name for name in (*FAMILIES, *CATALOGUE) if name.lower().startswith(typed.lower())]


sources = click.argument("sources", nargs=-1, metavar="[SOURCE]...", shell_complete=complete_source)
config = click.option(
    "--config",
    metavar="FILE",
    type=click.Path(readable=False),
    envvar="SFEVENTS_CONFIG",
    help=f"The config file. Default: {DEFAULT_CONFIG}, if there is one.",
)
sink = click.option(
    "--sink",
    "sinks",
    multiple=True,
    metavar="SPEC",
    help="A sink, such as jsonl:DIR or sqlite:FILE, or the name of a configured one. Repeatable.",
)
state = click.option(
    "--state",
    metavar="PATH_OR_URL",
    type=click.Path(readable=False),
    help="The ledger. Default: .sfevents/state.db beside the config.",
)
workers = click.option(
    "--workers", metavar="N", type=_workers, help="Requests at once. Default: 8."
)
max_time = click.option(
    "--max-time",
    metavar="DURATION",
    help="After this long, save and exit 75, which takes up to two seconds more.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
html = click.option(
    "--html", metavar="FILE", help="Also write one page that can be mailed or printed."
)
since = click.option(
    "--since",
    metavar="T",
    required=True,
    help="The start, included: 2026-03-01, '2026-03-01 14:00' (UTC), or an age such as 7d.",
)
until = click.option("--until", metavar="T", help="The end, not included. Default: now.")


@dataclass
class Options:
    """The options that say where things are, and how to print."""

    config: str | None = None
    sinks: tuple[str, ...] = ()
    state: str | None = None
    workers: int | None = None
    max_time: str | None = None
    as_json: bool = False
    verbose: int = 0
    log_format: str = "text"

    def load_config(self) -> "Config":
        from sfevents.config.config import Config

        path = self.config or (DEFAULT_CONFIG if os.path.lexists(DEFAULT_CONFIG) else None)
        return Config.load(path) if path else Config()

    def runner(self) -> "closing[Runner]":
        from sfevents.runner import Runner

        return closing(Runner(self.load_config()))


class _TextFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        line = f"sfevents: {level}{printable(record.getMessage())}"
        if not sys.stderr.isatty():
            return line
        width = shutil.get_terminal_size().columns
        return textwrap.fill(
            line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )


class _JsonFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        level = record.levelname.lower()
        return json.dumps({"time": stamp, "level": level, "message": record.getMessage()})


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the progress bar swaps it to keep lines above itself.
        print(self.format(record), file=sys.stderr, flush=True)


def _set_up_logging(options: Options) -> None:
    handler = _StderrHandler()
    handler.setFormatter(_JsonFormat() if options.log_format == "json" else _TextFormat())
    log.handlers = [handler]
    log.setLevel([logging.WARNING, logging.INFO, logging.DEBUG][min(options.verbose, 2)])


def report_error(error: Error) -> int:
    """Log it, and give the exit code that it stands for."""
    if error.report and error.report.stopped:
        log.warning(error.report.stopped)
    for line in error.report.errors if error.report else [str(error)]:
        log.error(line)
    if isinstance(error, ConfigError):
        return BAD_USAGE
    return STOPPED if isinstance(error, StoppedError) else FAILED


def command(*parameters: Decorator) -> Decorator:
    """Adds the options. The function gets the shared Options and its own, and returns the code."""

    def decorate(function: Callable[..., int]) -> Callable[..., Any]:
        @functools.wraps(function)
        def run(**values: Any) -> None:
            shared = values.keys() & Options.__dataclass_fields__
            options = Options(**{name: values.pop(name) for name in shared})
            _set_up_logging(options)
            sys.exit(_exit_code(lambda: function(options, **values)))

        decorated: Callable[..., Any] = run
        for parameter in reversed((*parameters, *_LOGGING)):
            decorated = parameter(decorated)
        return decorated

    return decorate


def _exit_code(work: Callable[[], int]) -> int:
    try:
        code = work()
        sys.stdout.flush()
    except Error as error:
        return report_error(error)
    except (KeyboardInterrupt, click.Abort):
        return INTERRUPTED
    except BrokenPipeError:
        # Or Python would try to flush it again on the way out, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        log.error("%s. Check the path, its permissions and the free space.", cause(error))
        return FAILED
    return code


_LOGGING = (
    click.option("-v", "--verbose", count=True, help="Say what is happening; twice, each query."),
    click.option(
        "--log-format",
        type=click.Choice(["text", "json"], case_sensitive=False),
        default="text",
        envvar="SFEVENTS_LOG_FORMAT",
        help="The form of messages on stderr.",
    ),
)
