"""`archive` and `check-seals`."""

import logging
from collections.abc import Iterator

from sfevents.archive.check import SealCheck, check_seals
from sfevents.archive.outcome import SinkUpkeep
from sfevents.archive.seal import Covered
from sfevents.cli.options import FAILED, Options
from sfevents.cli.screen import Screen, print_json, when
from sfevents.report import Period
from sfevents.tools.text import count

log = logging.getLogger("sfevents")


def run_archive(options: Options, *, dry_run: bool, adopt: bool) -> int:
    from sfevents.archive import job

    config = options.load_config()
    report = job.run_archive(config, options.state, options.sinks, dry_run=dry_run, adopt=adopt)
    if options.as_json:
        print_json(report.to_dict())
    else:
        screen = Screen()
        for done in report.sinks:
            screen.line((done.sink, "bold"), " (a dry run: nothing was changed)" if dry_run else "")
            for line in list(_deeds(done)) or [
                "No file was merged, sealed or removed." if done.seal else "Nothing to do."
            ]:
                screen.line(line, indent=2, hang=2)
            if done.seal:
                screen.line("Keep the new seal's SHA-256 somewhere else:", indent=2)
                screen.verbatim(f"  {done.seal}")
    for warning in report.warnings:
        log.warning(warning)
    for error in report.errors:
        log.error(error)
    return 0 if report.complete else FAILED


def _deeds(done: SinkUpkeep) -> Iterator[str]:
    if done.merged_files:
        yield f"Merged {count(done.merged_files, 'file')} into {done.merged_into:,}."
    if done.removed_rows or done.removed_files:
        files = f" in {count(done.removed_files, 'file')}" if done.removed_files else ""
        yield f"Removed {count(done.removed_rows, 'expired event')}{files}."
    if done.adopted_files:
        yield f"Adopted {count(done.adopted_files, 'file')} as found."
    if done.sealed_files or done.waiting_files:
        waiting = f" {done.waiting_files:,} more wait to be merged." if done.waiting_files else ""
        yield f"Sealed {count(done.sealed_files, 'file')}.{waiting}"
    yield from (f"Not ours, and left alone: {path}" for path in done.left_alone)


def show_seal_check(options: Options, folder: str, keys: tuple[str, ...], seal: str | None) -> int:
    found = check_seals(folder, key=keys, seal=seal)
    if options.as_json:
        print_json(found.to_dict())
    else:
        print_seal_check(Screen(), found)
    return 0 if found.ok else FAILED


def print_faults(screen: Screen, found: SealCheck, indent: int = 0) -> None:
    for problem in found.problems:
        screen.line((problem, "bold red"), indent=indent, hang=2)
    faults = {"Changed": found.changed, "Missing": found.missing, "Slipped in": found.slipped_in}
    for fault, paths in faults.items():
        for path in paths:
            screen.line((f"{fault}: ", "bold red"), path, indent=indent, hang=2)


def print_seal_check(screen: Screen, found: SealCheck) -> None:
    print_faults(screen, found)
    if not found.sealed_at:
        return
    for path in found.not_covered:
        screen.line(f"No seal covers {path}", hang=2)
    verdict = (
        ("The archive is as sealed.", "bold green")
        if found.ok
        else ("The archive is not as sealed.", "bold red")
    )
    sealed = f"{count(found.files, 'file')} with {count(found.rows, 'event')}"
    screen.line(verdict, f" {count(found.seals, 'seal')} for {sealed}.")
    screen.line(f"The last seal is of {when(found.sealed_at)} UTC, and its SHA-256 is")
    screen.verbatim(f"  {found.last_seal}")
    if found.not_yet_sealed:
        screen.line(f"Not yet sealed: {count(len(found.not_yet_sealed), 'file')}.")
    for path in found.accepted_losses:
        screen.line(("Lost, and on record as that: ", "bold yellow"), path, hang=2)
    if found.adopted:
        screen.line(f"Adopted, so vouched for only since then: {count(found.adopted, 'file')}.")
    for warning in found.warnings:
        screen.line(("Warning: ", "bold yellow"), warning, hang=2)
    alike: dict[tuple[str, ...], list[str]] = {}
    for covered in found.coverage:
        alike.setdefault(tuple(_coverage(covered)), []).append(covered.source)
    for (heading, *notes), sources in alike.items():
        screen.line()
        screen.line((heading, "bold"), hang=2)
        for line in (", ".join(sources), *notes):
            screen.line(line, indent=2)


def _coverage(covered: Covered) -> Iterator[str]:
    def stretch(first: Period, last: Period) -> str:
        return f"{first.since:%Y-%m-%d %H:%M} to {last.until:%Y-%m-%d %H:%M}"

    held = stretch(covered.covered[0], covered.covered[-1]) if covered.covered else "nothing"
    yield f"{covered.format} of {covered.org} covers {held}"
    yield from (f"Gap: {stretch(gap, gap)}" for gap in covered.gaps)
    yield from (f"Expired unread: {stretch(span, span)}" for span in covered.expired)
    if covered.dead_letters:
        yield f"Lacks {count(covered.dead_letters, 'dead letter')}."
