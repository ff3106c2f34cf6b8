"""The tests that every sink should pass, for pytest to collect from a subclass."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

from sfevents.config.config import AnySink
from sfevents.ledger.stream import Stream
from sfevents.testing.org import SimulatedOrg

AWKWARD_TEXT = (
    'a "quoted" word, a comma; and \'); DROP TABLE x; --',
    "line\nbreaks\r\nof every\rkind\u2028here",
    "a NUL \0 in the middle",
    "日本語 العربية עברית Ελληνικά हिन्दी 🙂",
    "back\\slash\\n, a\ttab, \\. and \x1b[31m",
    "%s %(name)s {0} ${HOME} ?",
)


class _Crash(BaseException):
    """Not an Exception, so that nothing on its way up can tidy the ledger."""


class SinkSuite(ABC):
    """Subclass it under a name that starts with `Test`, and write `sink` and `read`."""

    exactly_once = False
    """Set it if a batch that is written twice is stored once."""
    refills = False
    """Set it if `backfill --again` adds second copies, as it does to files."""
    reads_back = False
    """Set it if the sink has `stored_ids`, so that `verify --contents` works."""
    nul = "\0"
    """What the destination stores for a NUL."""

    @abstractmethod
    def sink(self, tmp_path: Path) -> AnySink:
        """A SPEC, a table of `to` and options, or a Sink. Asked once for each run of a test."""

    @abstractmethod
    def read(self, tmp_path: Path) -> Sequence[Mapping[str, Any]]:
        """Every LoginEvent in the destination, under Salesforce's field names in any case."""

    @contextmanager
    def _org(self) -> Iterator[SimulatedOrg]:
        with SimulatedOrg() as org:
            org.behaviour.page_size = 20
            yield org

    def _backfill(self, org: SimulatedOrg, tmp_path: Path, *, again: bool = False) -> None:
        with org.connector() as connector:
            report = connector.backfill(
                "LoginEvent",
                since="9d",
                sinks={"under-test": self.sink(tmp_path)},
                state=tmp_path / "state.db",
                again=again,
            )
        assert report.dead_letters == 0, "the sink refused an ordinary event"

    def _values(self, tmp_path: Path, field: str) -> list[Any]:
        rows = ({name.lower(): value for name, value in row.items()} for row in self.read(tmp_path))
        return [row.get(field.lower()) for row in rows]

    def _assert_whole(self, org: SimulatedOrg, tmp_path: Path, *, once: bool) -> None:
        stored = sorted(row["EventIdentifier"] for row in org.stored("LoginEvent"))
        found = self._values(tmp_path, "EventIdentifier")
        assert sorted(found if once else set(found)) == stored, "events were lost or repeated"
        assert len(set(self._values(tmp_path, "sf_id"))) == len(stored), "sf_id was not kept"

    def test_delivers_each_event_once(self, tmp_path: Path) -> None:
        with self._org() as org:
            org.add("LoginEvent", "3d", count=50, every="1h")
            self._backfill(org, tmp_path)
            self._backfill(org, tmp_path)
            self._assert_whole(org, tmp_path, once=True)
            assert set(self._values(tmp_path, "sf_org")) == {org.org_id}
            assert set(self._values(tmp_path, "sf_source")) == {"LoginEvent"}

    def test_replay(self, tmp_path: Path) -> None:
        with self._org() as org:
            org.add("LoginEvent", "3d", count=30, every="1h")
            self._backfill(org, tmp_path)
            self._backfill(org, tmp_path, again=True)
            self._assert_whole(org, tmp_path, once=self.exactly_once and not self.refills)

    def test_crash_before_the_ledger_moves(self, tmp_path: Path) -> None:
        with self._org() as org:
            org.add("LoginEvent", "3d", count=50, every="1h")
            with (
                mock.patch.object(Stream, "commit", side_effect=_Crash) as commit,
                suppress(_Crash),
            ):
                self._backfill(org, tmp_path)
            assert commit.called
            self._backfill(org, tmp_path)
            self._assert_whole(org, tmp_path, once=self.exactly_once)

    def test_reading_back(self, tmp_path: Path) -> None:
        with self._org() as org, org.connector() as connector:
            org.add("LoginEvent", "3d", count=50, every="1h")
            self._backfill(org, tmp_path)
            org.add("LoginEvent", "2d", count=3)
            report = connector.verify(
                "LoginEvent",
                since="9d",
                contents=True,
                sinks={"under-test": self.sink(tmp_path)},
                state=tmp_path / ("another.db" if self.reads_back else "state.db"),
            )
            assert (report.missing, report.repeated) == (3, 0), "it lists other ids than it holds"
            assert report.deliveries[0].contents_checked or not self.reads_back

    def test_new_column(self, tmp_path: Path) -> None:
        with self._org() as org:
            org.add("LoginEvent", "3d")
            self._backfill(org, tmp_path)
            org.add_field("LoginEvent", "RiskLabel")
            org.add("LoginEvent", "now", RiskLabel="high")
            org.advance("1m")
            self._backfill(org, tmp_path)
            self._assert_whole(org, tmp_path, once=True)
            assert [*filter(None, self._values(tmp_path, "RiskLabel"))] == ["high"]

    def test_awkward_text(self, tmp_path: Path) -> None:
        with self._org() as org:
            for text in AWKWARD_TEXT:
                org.add("LoginEvent", "3d", Application=text)
            self._backfill(org, tmp_path)
            expected = sorted(text.replace("\0", self.nul) for text in AWKWARD_TEXT)
            assert sorted(self._values(tmp_path, "Application")) == expected

    def test_very_large_field(self, tmp_path: Path) -> None:
        with self._org() as org:
            text = "é, and more. " * 19_230
            org.add("LoginEvent", "3d", count=5, AdditionalInfo=text)
            self._backfill(org, tmp_path)
            assert self._values(tmp_path, "AdditionalInfo") == [text] * 5

    def test_value_of_the_wrong_type(self, tmp_path: Path) -> None:
        with self._org() as org:
            org.add("LoginEvent", "3d", EvaluationTime="not measured")
            self._backfill(org, tmp_path)
            self._assert_whole(org, tmp_path, once=True)
            assert "not measured" in str(self.read(tmp_path)), "the value was dropped"
