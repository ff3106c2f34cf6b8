"""The docs' examples run, and their reference tables keep in step with the code."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support.outputs import ROOT
from support.reference import reference

import sfevents
from sfevents.config.config import SYNC_KEYS, Config
from sfevents.config.org import ORG_KEYS
from sfevents.records.catalogue import select
from sfevents.sinks.spec import _BUILT_IN, _factory, _parameters
from sfevents.testing import SimulatedOrg, faults

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(text, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def set_variables_in(text, monkeypatch):
    for name in re.findall(r"\$\{(\w+)\}", text):
        monkeypatch.setenv(name, "example")


@pytest.mark.parametrize(
    "path", [path for path in PAGES if blocks(path.read_text(), "sh|python")], ids=lambda p: p.stem
)
def test_a_pages_examples_run_in_order(path):
    with SimulatedOrg() as org:
        org.add_sessions(20, since="20h", until="2h")
        org.add_incident("3h")
        org.add_log_file("Login", "2d", [{"USER_NAME": "a"}])
        search_path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        # These variables beat the examples' files, so no example can reach its example host.
        environment = os.environ | org.env() | {"PATH": search_path}
        pattern = r"^```(sh|python)\n(.*?)^```"
        for language, code in re.findall(pattern, path.read_text(), re.DOTALL | re.MULTILINE):
            Path("example.py").write_text(code)
            command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "example.py"]
            if "SinkSuite" in code:
                command = [sys.executable, "-m", "pytest", "--basetemp=suite", "example.py"]
            done = subprocess.run(
                command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
            )
            assert done.returncode == 0, code + done.stdout + done.stderr


def test_the_config_examples_are_valid(monkeypatch):
    examples = [code for path in PAGES for code in blocks(path.read_text(), "toml")]
    for text in [*examples, (ROOT / "config/sfevents.toml").read_text()]:
        set_variables_in(text, monkeypatch)
        Path("example.toml").write_text(text)
        config = Config.load("example.toml")
        assert len(config.destinations(None)) == len(tomllib.loads(text).get("sinks", ()))
        assert config.state()
    assert config.org_settings().flow == "client credentials"


def test_the_command_reference_is_current():
    assert page("commands") == reference(), "run `make reference`"


@pytest.mark.parametrize(("section", "keys"), [("org", ORG_KEYS), ("sync", SYNC_KEYS)])
def test_the_config_reference_has_exactly_the_keys_of_the_code(section, keys):
    table = page("configuration").split(f"## [{section}]")[1].split("\n## ")[0]
    assert re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE) == list(keys)
    example = (ROOT / "config/sfevents.toml").read_text()
    assert [key for key in keys if f"{key} = " not in example] == []


def test_every_sink_option_source_and_fault_is_documented():
    options = {name for kind in _BUILT_IN for name in (kind, *_parameters(_factory(kind)))}
    text = "".join(
        path.read_text() for path in PAGES if "sinks" in path.relative_to(ROOT).as_posix()
    )
    assert [name for name in options if f"`{name}`" not in text] == []
    records = [entry.name for entry in select(None).entries]
    assert [name for name in records if name not in page("sources")] == []
    names = [*faults.NAMES, *(set(sfevents.__all__) - set(records))]
    assert [name for name in names if name not in page("library")] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", path.read_text()):
        assert (path.parent / target).exists()
        if anchor:
            headings = re.findall("^#+ (.*)", (path.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_python_examples_pass_strict_type_checking(monkeypatch):
    examples = {
        f"{path.parent.name}_{path.stem}_{number}.py".replace("-", "_"): code
        for path in PAGES
        for number, code in enumerate(blocks(path.read_text(), "python"), start=1)
    }
    for name, code in examples.items():
        Path(name).write_text(code)
    monkeypatch.setenv("MYPYPATH", str(ROOT / "src"))
    options = ["--strict", "--ignore-missing-imports", "--follow-imports=silent"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, *examples], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
