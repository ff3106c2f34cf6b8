from collections import Counter
from itertools import cycle

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.outputs import assert_exact, jsonl, sql

from sfevents.sources.due import due
from sfevents.tools.coverage import Coverage, reread_ages
from sfevents.tools.spans import DAY, HOUR, Spans


@pytest.mark.parametrize("late", ["10s", "4m", "50m", "5h", "23h 59m", "24h"])
def test_a_late_event_reaches_a_routine_sync_once(late, org, connector):
    org.add("LoginEvent", "1s", count=100, late=late)
    org.add("LoginEvent", "1s", count=5)
    for step in ["5m"] * 3 + ["50m"] * 38:
        connector.sync("LoginEvent", sinks="jsonl:out")
        org.advance(step)
    assert_exact(org, jsonl())
    assert len(jsonl()) == 105
    reads = Counter(row["EventIdentifier"] for request in org.requests for row in request.rows)
    assert max(reads.values()) <= 6


def test_the_horizon_can_be_raised(org, cli):
    org.add("LoginEvent", "1h", late="60h")
    for _ in range(9):
        cli("sync LoginEvent --sink jsonl:out", env={"SFEVENTS_HORIZON": "3d"})
        org.advance("12h")
    assert_exact(org, jsonl())


def test_the_orgs_clock_decides(org, connector):
    """This host's clock is months from the org's in every test; here that is the point."""
    report = connector.sync("LoginEvent", sinks="jsonl:out", since="15m")
    assert (report.until, (report.until - report.since).seconds) == (org.now, 900)
    assert connector.status(max_lag="5m").healthy


def test_a_quiet_sync_of_twenty_sources_is_cheap_and_its_ledger_stays_small(org, connector):
    org.set_offered(["AdminSetupEvent", "audit"], False)
    connector.sync(sinks="jsonl:out", since="3d")
    org.behaviour.calls_used = 0
    for step, _ in zip(cycle(["299s", "301s", "300s"]), range(24)):
        org.advance(step)
        assert len(connector.sync(sinks="jsonl:out").deliveries) == 20
    assert org.behaviour.calls_used / 24 <= 8
    sizes = sql("SELECT length(coverage) AS size FROM sfevents_streams", ".sfevents/state.db")
    assert max(row["size"] for row in sizes) < 300


@given(
    gaps=st.lists(st.integers(1, 400) | st.integers(1, 8 * HOUR), min_size=1, max_size=5),
    second=st.integers(0, 900),
    horizon=st.sampled_from([0, 60, HOUR, DAY]),
)
def test_any_schedule_reads_a_second_at_most_six_times_after_its_first_minute(
    gaps, second, horizon
):
    coverage, now, reads = Coverage(), 0, []
    # Rapid runs matter while the second is young. Later ones are spaced out, to keep this quick.
    for gap in cycle(gaps):
        step = max(gap, now // 25)
        now += step
        spans = due(coverage, Spans.of(-3 * DAY, now), now, horizon, patient=True)
        coverage = coverage.with_read(spans, now, horizon)
        reads += [now] if spans.holds(second) else []
        for age in (0, *reread_ages(horizon)):
            if now > second + age * 1.25:
                assert reads[-1] > second + age
        if now > 2 * horizon + HOUR:
            break
    assert reads
    assert len([at for at in reads if at > second + 60]) <= 6


@pytest.mark.parametrize("every", [10, 30])
def test_a_row_that_is_seconds_late_comes_with_the_next_run_in_its_one_call(every, org, connector):
    org.add("LoginEvent", "1h")
    delays = []

    def sync():
        def note(batch):
            delays.extend((org.now - event.event_date).total_seconds() for event in batch)

        return connector.sync("LoginEvent", since="30m", sinks={"note": note})

    sync()
    org.add("LoginEvent", "now", count=120, every="1s", late="9s")
    for _ in range(150 // every):
        org.advance(f"{every}s")
        assert sync().api_calls == 1
    assert len(delays) == 120
    assert max(delays) <= every + 9


def test_status_shows_the_longest_wait_between_an_event_and_its_row(org, connector):
    org.add("LoginEvent", "5h", count=600, every="1s", late="5s")
    org.add("LoginEvent", "4h", late="7m")
    org.add("LoginEvent", "3h", count=600, every="1s", CreatedDate=None)
    connector.sync("LoginEvent", sinks="jsonl:out")
    [stream] = connector.status().streams
    assert stream.max_lateness == 7 * 60
