import json
import math
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _history(org):
    org.behaviour.page_size = 300
    org.add("LoginEvent", "5d", count=400, every="1m", late="4s", Username="a.person@acme.example")
    org.add("LoginEvent", "3h", late="90s")


def probe(cli, sources="LoginEvent"):
    document = json.loads(cli(f"doctor {sources} --probe --json").stdout)
    return {f["question"]: f"{f['answer']}: {f['detail']}" for f in document["probe"]}


def test_an_org_that_does_as_documented(org, cli, tmp_path):
    org.add_log_file("Login", "5h", [{"USER_NAME": "a.person@acme.example"}], sequence=1)
    found = probe(cli)
    answers = [text.partition(":")[0] for text in found.values()]
    assert answers == ["pages", "works", "measured", "listed", "bytes"]
    assert "median is 4.0 s and the longest 90.0 s" in found["lateness"]
    assert "shows 0 of them" in found["hourly files"]
    printed = cli("doctor --probe").output + cli("doctor --probe --json").output
    private = [org.org_id[:15], "acme", "127.0.0.1", str(Path.cwd()), *org.settings().values()]
    assert [text for text in private if text in printed] == []
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("cut", [250, 350])
def test_an_org_that_does_otherwise(cut, org, cli):
    org.behaviour.big_objects_end_after, org.behaviour.big_objects_in_composite = cut, False
    org.add_log_file("Login", "2d", [{"A": "1"}], LogFileLength=5)
    found = probe(cli)
    answers = [text.partition(":")[0] for text in found.values()]
    assert answers == ["cut", "refused", "measured", "none", "other"]
    assert f"after {cut} rows" in found["paging"]


@pytest.mark.parametrize("fault", ["timeout", "http_504", "policy_block"])
def test_it_keeps_to_forty_calls_and_claims_nothing_when_the_org_fails(fault, org, cli):
    org.fail(fault, times=math.inf)
    assert {text.partition(":")[0] for text in probe(cli, "realtime").values()} == {"unknown"}
    assert org.behaviour.calls_used <= 40


def test_composite_works_only_if_a_parts_next_page_was_read(org, cli):
    org.behaviour.pages_after_composite = False
    assert "first page: A query works inside /composite, but" in probe(cli)["composite"]
    org.behaviour.page_size = 2000
    assert "The sample has no next page" in probe(cli)["composite"]
