"""Prints docs/ocsf.md: `python tests/support/ocsf_page.py > docs/ocsf.md`."""

import json

from sfevents.shaping.ocsf.mapping import mapping

INTRODUCTION = """\
# OCSF

The Open Cybersecurity Schema Framework (OCSF) gives the security events of all products the same
attribute names. To have a sink write OCSF, set `format = "ocsf"` under `[sinks.NAME]`:

```toml
[sinks.lake]
to = "jsonl:ocsf"
format = "ocsf"
```

This works for the `jsonl`, `stdout`, `splunk`, `elasticsearch`, `kafka`, `webhook` and `sentinel`
sinks. Each row becomes one OCSF 1.3.0 event that is also valid under 1.8.0.

- Nothing is lost. A value that has no attribute, does not fit its attribute, or only chose an
  activity, a status or a severity is in `unmapped` under its Salesforce name. Nulls are left out.
- An attribute holds at most 65,535 characters. Longer text is cut, and is whole in `unmapped`.
- Where OCSF requires something that a row lacks, such as a user, its name is `Unknown`.
- Privacy rules run first. A hashed address is in `src_endpoint.name`, not in `src_endpoint.ip`, and
  a hashed or masked value chooses no activity, status or severity.
- Severities are the judgement of sfevents. Salesforce does not give any.

## How to read the tables

Each source has a class, and uses [parts](#parts) that it shares with other sources. Every source
also uses the part `common`. A source that is not listed becomes a Base Event (0), with the activity
Other and only that part.

Where an attribute has several fields, the first that has a fitting value fills it. For activity,
status and severity, the first line that applies wins: the source's own lines come first, and then
those of its parts in order. In a pattern, `*` is any text, and letter case does not count. If no
line applies, the activity is Unknown and the status is left out.

This page is generated from `src/sfevents/shaping/ocsf/mapping.toml` by
`python tests/support/ocsf_page.py > docs/ocsf.md`.
"""


def page():
    sections = [INTRODUCTION, "## Sources\n"]
    for name, source in mapping().sources.items():
        about = f"The class is {source.class_name} ({mapping().classes[source.class_name].uid})."
        if source.uses:
            about += f" It uses {', '.join(f'[{part}](#{part})' for part in source.uses)}."
        sections += [f"### {name}\n", f"{about}\n", *_table(source)]
    sections.append("## Parts\n")
    for name, part in mapping().parts.items():
        sections += [f"### {name}\n", *_table(part)]
    return "\n".join(sections)


def _table(part):
    rows = [(path, _origin(path, part)) for path in part.fields | part.defaults]
    for choice in ("activity", "status", "severity"):
        rows += [(f"{choice}_id", _rule(rule)) for rule in getattr(part, choice)]
    lines = "".join(f"| `{path}` | {origin} |\n" for path, origin in rows)
    return [f"| Attribute | Value |\n|---|---|\n{lines}"] if rows else []


def _origin(path, part):
    choices = []
    if path in part.fields:
        form = mapping().form_of(path)
        choices.append(_quoted(part.fields[path]) + ("" if form == "text" else f" ({form})"))
    if path in part.defaults:
        choices.append(f"`{json.dumps(part.defaults[path])}`")
    return ", or else ".join(choices)


def _rule(rule):
    if rule.field is None:
        return rule.then
    if rule.at_least is not None:
        return f"{rule.then} if `{rule.field}` is at least {rule.at_least:g}"
    return f"{rule.then} if `{rule.field}` matches {_quoted(rule.matches)}"


def _quoted(names):
    return ", ".join(f"`{name}`" for name in names)


if __name__ == "__main__":
    print(page(), end="")
