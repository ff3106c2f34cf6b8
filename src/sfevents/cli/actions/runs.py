"""Running sync, backfill and verify: signals, progress, and sync as a service."""

import json
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sfevents.cli.options import BAD_USAGE, FAILED, STOPPED, Options, report_error
from sfevents.engine.job import Controls, Stop
from sfevents.errors import ConfigError, Error
from sfevents.report import Report
from sfevents.runner import Arguments, Runner
from sfevents.tools.times import parse_wait

log = logging.getLogger("sfevents")

_GRACE = 2
_OUT_OF_TIME = "Stopped at the limit that --max-time sets. Run again to carry on."


@contextmanager
def _stopping(stop: Stop, max_time: str | None) -> Iterator[None]:
    """A signal or the time limit asks the run to stop. A second signal, or a moment's wait,
    interrupts it."""

    def handle(number: int, frame: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()
        nudge.start()

    def run_out_of_time() -> None:
        if not stop.is_set():
            stop.reason = _OUT_OF_TIME
            _interrupt_main()

    nudge = threading.Timer(_GRACE, _interrupt_main)
    limit = threading.Timer(_seconds_allowed(max_time), run_out_of_time)
    nudge.daemon = limit.daemon = True
    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        limit.start()
        yield
    finally:
        limit.cancel()
        nudge.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)


def _seconds_allowed(max_time: str | None) -> float:
    seconds = threading.TIMEOUT_MAX if max_time is None else parse_wait(max_time, "--max-time")
    if seconds < 1:
        raise ConfigError("--max-time must be at least 1s.")
    return seconds


def _interrupt_main() -> None:
    if hasattr(signal, "pthread_kill"):  # only a signal to that very thread ends its blocking call
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def _progress(command: str, *, shown: bool) -> Iterator[Callable[[float, int], None]]:
    if not (shown and sys.stderr.isatty()):
        yield lambda fraction, events: None
        return
    from sfevents.cli.progress import progress_bar

    with progress_bar(command) as update:
        yield update


def _attempt(
    options: Options,
    runner: Runner,
    command: str,
    arguments: dict[str, Any],
    stop: Stop,
    *,
    serving: bool = False,
) -> int:
    config = runner.config
    specs = (
        config.resolve_spec(text, with_options=False) for text in options.sinks or config.sinks
    )
    events_on_stdout = any(spec.kind == "stdout" for spec in specs)
    failure = None
    # A bar would be drawn over events that scroll past on the same terminal.
    shown = options.log_format == "text" and not (events_on_stdout and sys.stdout.isatty())
    try:
        with _progress(command, shown=shown) as on_progress:
            runner.controls = Controls(stop, on_progress)
            given = Arguments(arguments["sources"], options.sinks, options.state, options.workers)
            own = {name: value for name, value in arguments.items() if name != "sources"}
            report: Report | None = getattr(runner, command)(given, **own)
    except Error as error:
        failure, report = error, error.report
    if report is None and failure and not isinstance(failure, ConfigError):
        report = failure.report = Report(command=command, errors=[str(failure)])
    if report and not isinstance(failure, ConfigError):
        _print(options, report, sys.stderr if events_on_stdout else sys.stdout, serving, arguments)
        for warning in report.warnings:
            log.warning(warning)
    return report_error(failure) if failure else 0 if report and report.complete else FAILED


def _print(
    options: Options, report: Report, stream: Any, serving: bool, arguments: dict[str, Any]
) -> None:
    if options.as_json:
        indent = None if serving else 2
        print(json.dumps(report.to_dict(), indent=indent), file=stream, flush=True)
    elif stream is sys.stderr and options.log_format == "json":
        log.info("Delivered %d events in %d API calls", report.delivered, report.api_calls)
    elif report.until and (report.command != "sync" or options.verbose or stream.isatty()):
        from sfevents.cli.actions.summary import print_summary

        switches = {name: arguments.get(name, False) for name in ("repair", "dry_run")}
        print_summary(report, stream, brief=serving, **switches)


def run_once(options: Options, command: str, arguments: dict[str, Any]) -> int:
    stop = Stop()
    try:
        with _stopping(stop, options.max_time), options.runner() as runner:
            return _attempt(options, runner, command, arguments, stop)
    except KeyboardInterrupt:
        log.warning(stop.reason)
        return STOPPED


def serve(options: Options, every: str, arguments: dict[str, Any]) -> int:
    """Outlasts any failure but a wrong config. Being told to stop is its normal end."""
    period = parse_wait(every, "--every")
    if period < 1:
        raise ConfigError("--every must be at least 1s.")
    stop = Stop()
    with suppress(KeyboardInterrupt), _stopping(stop, options.max_time), options.runner() as runner:
        while not stop.is_set():
            next_run = time.monotonic() + period
            if _attempt(options, runner, "sync", arguments, stop, serving=True) == BAD_USAGE:
                return BAD_USAGE
            # Not stop.wait(): a signal handler that sets an event must not find its lock held.
            while not stop.is_set() and time.monotonic() < next_run:
                time.sleep(0.1)
    return STOPPED if stop.reason == _OUT_OF_TIME else 0
