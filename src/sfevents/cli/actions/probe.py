"""`doctor --probe`, for people and for a bug report."""

from contextlib import closing

from sfevents.cli.options import Options
from sfevents.cli.screen import Screen, print_json
from sfevents.inspection.probe import probe
from sfevents.tools.text import count
from sfevents.version import __version__


def show_probe(options: Options, sources: tuple[str, ...]) -> int:
    with options.runner() as runner:
        config = runner.config
        selection = config.selection(sources)
        with closing(runner.api(config.state(options.state), 1)) as api:
            findings = list(probe(api, selection))
    if options.as_json:
        facts = {"sfevents": __version__, "api_version": api.version, "api_calls": api.gate.calls}
        print_json({"ok": True, **facts, "probe": [finding._asdict() for finding in findings]})
        return 0
    screen = Screen()
    for source in dict.fromkeys(finding.source for finding in findings):
        screen.line((source, "bold"))
        rows = [(f.question, f.answer, f.detail) for f in findings if f.source == source]
        screen.table(("", "", ""), rows, indent=2)
    screen.line(
        f"That took {count(api.gate.calls, 'API call')}, at version {api.version}. It holds no "
        "event data, names or secrets: with --json, it can go into a bug report."
    )
    return 0
