"""One sink in one run: whether it is still up, and the second phase of its files."""

from sfevents.errors import StateError
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.stream import Rename
from sfevents.sinks.base import Target
from sfevents.sinks.files import FileSink, Stage


class Outlet:
    def __init__(self, target: Target, ledger: Ledger) -> None:
        self.target = target
        self.failure: str | None = None
        self.files = target.sink if isinstance(target.sink, FileSink) else None
        self.warnings: list[str] = []
        self._ledger = ledger
        self._staging = False

    def stage(self) -> Stage:
        assert self.files
        if not self._staging:
            self._ledger.begin_staging(self.target.identity)
            self._staging = True
        return Stage(self.files, self._ledger.tag(self._ledger.run))

    def publish(self, renames: list[Rename]) -> None:
        """Only for renames that the ledger has on record."""
        if not (self.files and renames):
            return
        for hidden, final in renames:
            if not self.files.folder.publish(hidden, final):
                self.warnings.append(
                    f"Sink {self.target.name}: an interrupted run's file {final} is not here. If "
                    "nothing has moved it, its events are missing. To get them, empty that "
                    "source's folder and refill its whole range with `backfill --again`."
                )
        self._ledger.renamed(self.target.identity, renames)

    def settle(self) -> None:
        """Finish recorded renames, then remove other leftovers: dead runs', or at the end ours."""
        if not self.files:
            return
        try:
            for run, renames in self._ledger.stagings(self.target.identity).items():
                self.publish(renames)
                self.files.remove_leftovers(self._ledger.tag(run))
                self._ledger.end_staging(run, self.target.identity)
        except StateError:
            raise
        except Exception as error:
            self.failure = self.failure or self.target.explain(error)

    def close(self) -> None:
        try:
            self.target.close()
        except Exception as error:
            self.failure = self.failure or self.target.explain(error)
