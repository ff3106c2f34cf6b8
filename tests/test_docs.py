"""The docs' examples run, and their reference tables keep in step with the code."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import duckdb
import pytest
from support.outputs import ROOT
from support.practice import practice_org
from support.reference import reference

import sfevents
from sfevents.config.config import SYNC_KEYS, Config
from sfevents.config.org import ORG_KEYS
from sfevents.config.review import REVIEW_KEYS
from sfevents.config.sources import SOURCE_KEYS
from sfevents.records.catalogue import select
from sfevents.shaping.shape import Shape
from sfevents.sinks.spec import _BUILT_IN, _factory, _parameters
from sfevents.sinks.upkeep import Upkeep
from sfevents.testing import SimulatedOrg, faults

MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [*MANUAL, *sorted((ROOT / "docs").glob("*/*.md"))]
OWN_ORG = "\n## Connect your org\n"
"""The examples before this heading are for the practice org."""
SINK_OPTIONS = {
    *(name for kind in _BUILT_IN for name in _parameters(_factory(kind))),
    *(_parameters(Shape).keys() - {"declared"}),
    *Upkeep._fields,
    *("to", "id"),
}


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(text, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def set_variables_in(text, monkeypatch):
    for name in re.findall(r"\$\{(\w+)\}", re.sub("#.*", "", text)):
        monkeypatch.setenv(name, "example")


def with_examples(part):
    texts = {path.stem: path.read_text().partition(OWN_ORG)[part] for path in PAGES}
    return [
        pytest.param(text, id=name) for name, text in texts.items() if blocks(text, "sh|python")
    ]


def run_examples(text, variables=None):
    search_path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    for_dlt = {"RUNTIME__DLTHUB_TELEMETRY": "false", "DLT_DATA_DIR": str(Path(".dlt").absolute())}
    environment = os.environ | for_dlt | {"PATH": search_path}
    for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        Path("example.py").write_text(code)
        script = re.sub(r"(.*)# exits (\d+)", r"code=0; \1|| code=$?; test $code = \2", code)
        command = ["sh", "-ec", script] if language == "sh" else [sys.executable, "example.py"]
        if "SinkSuite" in code:
            command = [sys.executable, "-m", "pytest", "--basetemp=suite", "example.py"]
        done = subprocess.run(
            command,
            env=environment | (variables or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("text", with_examples(0))
def test_a_pages_examples_run_in_order_on_the_practice_org(text, monkeypatch):
    with practice_org() as (_, folder):
        monkeypatch.chdir(folder)
        run_examples(text)


def test_the_walk_throughs_can_follow_each_other_in_one_folder(monkeypatch):
    with practice_org() as (_, folder):
        monkeypatch.chdir(folder)
        for name in ("archive", "running", "investigating", "archive"):
            run_examples(page(name))


@pytest.mark.parametrize("text", with_examples(2))
def test_the_steps_for_your_own_org_run_in_an_empty_folder(text):
    with SimulatedOrg() as org:
        org.add_sessions(20, since="20h", until="2h")
        variables = org.env()
        text = re.sub(r"(\w+)=\.\.\.", lambda blank: f"{blank[1]}={variables[blank[1]]}", text)
        # The variables beat the file, so no example can reach its example host.
        run_examples(text, variables)
    assert list(Path("events/LoginEvent").glob("*/*.jsonl"))


def test_the_recipes_for_parquet_see_a_column_that_came_later(org, cli):
    org.add("LoginEvent", "2d")
    cli("backfill LoginEvent --since 3d --until 1d --sink parquet:lake")
    org.add_field("LoginEvent", "Later__c", "string")
    org.add("LoginEvent", "1h", Later__c="new")
    cli("backfill LoginEvent --since 1d --sink parquet:lake")
    made = {}
    exec(blocks(page("python"), "python")[-1], made)
    assert made["in_pandas"]["Later__c"].dropna().tolist() == ["new"]
    assert made["in_polars"]["Later__c"].to_list() == [None, "new"]
    assert made["in_duckdb"].count("Later__c").fetchall() == [(1,)]
    assert "Later__c" not in made["pandas"].read_parquet("lake/LoginEvent")


def test_the_recipe_for_warehouses_holds_each_event_once_after_a_lost_ledger(org):
    org.add_sessions(10, since="20h", until="2h")
    Path("sfevents.toml").touch()
    [recipe] = [code for code in blocks(page("python"), "python") if "import dlt" in code]
    for _ in range(2):
        run_examples(f"```python\n{recipe}```")
        Path("etl-state.db").unlink()
    with duckdb.connect("salesforce.duckdb") as warehouse:
        found = warehouse.sql("SELECT event_identifier FROM events.login_event").fetchall()
    assert sorted(found) == sorted((row["EventIdentifier"],) for row in org.stored("LoginEvent"))


def test_the_manual_is_short():
    assert sum(len(path.read_text().split()) for path in MANUAL) < 12_000


def test_the_config_examples_are_valid(monkeypatch):
    examples = [code for path in PAGES for code in blocks(path.read_text(), "toml")]
    full = (ROOT / "config/sfevents.toml").read_text()
    start, heading, tables = full.partition("# [sources.")
    uncommented = start + re.sub("(?m)^# ", "", heading + tables)
    for text in [*examples, full, uncommented]:
        set_variables_in(text, monkeypatch)
        Path("example.toml").write_text(text)
        config = Config.load("example.toml")
        assert len(config.destinations(None)) == len(tomllib.loads(text).get("sinks", ()))
        assert config.state()
    assert config.org_settings().flow == "client credentials"


@pytest.mark.parametrize(
    ("table", "keys"),
    {
        "org": ORG_KEYS,
        "sync": SYNC_KEYS,
        "review": REVIEW_KEYS,
        "sources": SOURCE_KEYS,
        "sinks": sorted(SINK_OPTIONS),
    }.items(),
)
def test_the_full_example_has_every_key(table, keys):
    parts = re.split(r"(?m)^(?:# )?\[", (ROOT / "config/sfevents.toml").read_text())
    text = "".join(part for part in parts if part.startswith(table))
    assert set(keys) - set(re.findall(r"(\w+) = ", text)) == set()


def test_the_command_reference_is_current():
    assert page("reference/commands") == reference(), "run `make reference`"


@pytest.mark.parametrize(("section", "keys"), [("org", ORG_KEYS), ("sync", SYNC_KEYS)])
def test_the_config_reference_has_exactly_the_keys_of_the_code(section, keys):
    table = page("reference/keys").split(f"## [{section}]")[1].split("\n## ")[0]
    assert re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE) == list(keys)


def test_every_sink_option_source_and_fault_is_documented():
    own_pages = [path.read_text() for path in (ROOT / "docs/sinks").iterdir()]
    sinks = "".join([page("sinks"), page("reference/keys"), *own_pages])
    assert [name for name in SINK_OPTIONS if f"`{name}`" not in sinks] == []
    assert [kind for kind in _BUILT_IN if f"`{kind}" not in page("sinks")] == []
    records = [entry.name for entry in select(None).entries]
    assert [name for name in records if name not in page("reference/sources")] == []
    assert [name for name in faults.NAMES if name not in page("reference/simulator")] == []
    library = page("python") + page("reference/library")
    assert [name for name in set(sfevents.__all__) - set(records) if name not in library] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_python_examples_pass_strict_type_checking(monkeypatch):
    examples = {
        f"{path.parent.name}_{path.stem}_{number}.py".replace("-", "_"): code
        for path in PAGES
        for number, code in enumerate(blocks(path.read_text(), "python"), start=1)
    }
    examples["tables_have_a_type.py"] = (
        "import typing, pyarrow, sfevents\n"
        "def f(connector: sfevents.Connector, batch: sfevents.Batch) -> None:\n"
        "    typing.assert_type(batch.to_arrow(), pyarrow.Table)\n"
        "    batch.to_arrow().no_such_method()  # type: ignore[attr-defined]\n"
        "    connector.to_arrow('LoginEvent', since='1d').nor()  # type: ignore[attr-defined]\n"
    )
    for name, code in examples.items():
        Path(name).write_text(code)
    monkeypatch.setenv("MYPYPATH", str(ROOT / "src"))
    options = ["--strict", "--ignore-missing-imports", "--follow-imports=silent"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, *examples], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
