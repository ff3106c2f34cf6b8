from support.outputs import jsonl, requests_of, sql


def test_identical_rows_are_separate_events_through_retries_and_rereads(org, connector):
    org.behaviour.page_size = 7
    org.add("UriEventLog", "2h", count=20, RequestIdentifier="shared", RunTime=0)
    org.add("UriEventLog", "3h", count=30, every="1s", RequestIdentifier="shared")
    org.fail("dead_locator", after=1)
    org.fail("timeout", after=3)
    sinks = ["jsonl:out", "sqlite:out.db"]
    assert connector.sync("UriEventLog", sinks=sinks).delivered == 100
    org.add("UriEventLog", "2h", RequestIdentifier="shared", RunTime=0.0)
    org.add_field("UriEventLog", "NewAndEmpty")
    org.advance("9h")
    assert connector.sync("UriEventLog", sinks=sinks).delivered == 2
    assert (
        len({record["sf_id"] for record in jsonl()}) == len(sql("SELECT * FROM UriEventLog")) == 51
    )


def test_rows_are_typed_from_describe(org, connector):
    org.add("SiteEventLog", "2h", IsGuest=True, RunTime=1.5)
    [event] = connector.events("SiteEventLog", since="1d")
    assert (event.is_guest, event.run_time) == (True, 1.5)
    assert event.timestamp == event.event_time == org.now.replace(hour=10)


def test_queries_span_under_15_days_and_few_run_at_once(org, connector):
    org.behaviour.page_size, org.behaviour.latency = 5, 0.02
    org.add("LoginEventLog", "40d", count=80, every="12h")
    assert connector.backfill("logobject", since="45d", sinks="jsonl:out").delivered == 80
    assert max(r.until - r.since for r in requests_of(org, "query")) == 14 * 86400
    assert org._service.most_at_once <= 2
