"""Prints docs/reference/ocsf.md: `make reference`."""

import json

from sfevents.records.meanings import Role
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
- For the sources under [Further logs](#further-logs), `unmapped` also has the values that got an
  attribute, but for the time and LoginKey.
- An attribute gets the value inside a log cell's [second pair of quotes](sources.md#values).
- An attribute holds at most 65,535 characters. Longer text is cut, and is whole in `unmapped`.
- Where OCSF requires something that a row lacks, such as a user, its name is `Unknown`.
- Privacy rules run first. A hashed address is in `src_endpoint.name`, not in `src_endpoint.ip`, and
  a hashed or masked value chooses no activity, status or severity.
- Severities are the judgement of sfevents. Salesforce does not give any.

## Reading the whole folder

The members of `unmapped` differ between sources, even in letter case and type, and a reader that
guesses one schema for all files fails on that. Name the columns that you want, and take `unmapped`
as JSON. In DuckDB:

```sql
SELECT class_name, coalesce("user".name, actor."user".name), src_endpoint.ip, unmapped->>'URI'
FROM read_json('ocsf/*/*/*.jsonl', columns = {
    time: 'BIGINT', class_name: 'TEXT', "user": 'STRUCT(uid TEXT, name TEXT)',
    actor: 'STRUCT("user" STRUCT(uid TEXT, name TEXT))', src_endpoint: 'STRUCT(ip TEXT)',
    unmapped: 'JSON'})
```

In Spark, a column of the type `STRING` takes an object as its JSON:

```text
columns = "class_name STRING, actor STRUCT<user: STRUCT<name: STRING>>, unmapped STRING"
events = spark.read.schema(columns).json("ocsf/*/*/*.jsonl")
events.selectExpr("class_name", "actor.user.name", "get_json_object(unmapped, '$.URI')").show()
```

## How to read the tables

Each source has a class, and uses [parts](#parts) that it shares with other sources. Every source
also uses the part `common`. A source that is not listed and has no user or session becomes a Base
Event (0), with the activity Other and only that part. A log object's field stands for the log
file's column of the same meaning.

Where an attribute has several fields, the first that has a fitting value fills it. For activity,
status and severity, the first line that applies wins: the source's own lines come first, and then
those of its parts in order. In a pattern, `*` is any text, and letter case does not count. If no
line applies, the activity is Unknown and the status is left out.

This page is generated from `src/sfevents/shaping/ocsf/mapping.toml` by `make reference`.
"""


def page():
    sections = [INTRODUCTION, "## Sources\n"]
    for name, source in mapping().sources.items():
        sections += [f"### {name}\n", f"{_about(source)}\n", *_table(source)]
    sections.append("## Further logs\n")
    for name, logs in mapping().logs.items():
        listed = f"{', '.join(logs.sources)}. " if logs.sources else ""
        about = f"They are mapped like {logs.like}." if logs.like else _about(logs)
        sections += [f"### {name}\n", f"{listed}{about}\n", *_table(logs)]
    sections.append("## Parts\n")
    for name, part in mapping().parts.items():
        sections += [f"### {name}\n", *_table(part)]
    return "\n".join(sections)


def _about(source):
    about = f"The class is {source.class_name} ({mapping().classes[source.class_name].uid})."
    uses = ", ".join(f"[{part}](#{part})" for part in source.uses)
    return f"{about} It uses {uses}." if uses else about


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
        choices.append(
            _quoted(spelled_out(part.fields[path])) + ("" if form == "text" else f" ({form})")
        )
    if path in part.defaults:
        choices.append(f"`{json.dumps(part.defaults[path])}`")
    return ", or else ".join(choices)


def spelled_out(names):
    """With each role's usual fields in its place."""
    roles = (Role[name[1:].upper()] if name[0] == "@" else name for name in names)
    return [field for role in roles for field in role.split()]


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
