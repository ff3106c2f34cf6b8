"""A run finds out which sinks it has before it, and takes over those that hold events already."""

from collections.abc import Callable, Collection, Sequence
from functools import partial

from sfevents.engine import pacing
from sfevents.engine.job import Job
from sfevents.engine.sink_queue import SinkQueue
from sfevents.ledger.conditions import Observed
from sfevents.ledger.ledger import Ledger
from sfevents.ledger.register import registrations, unregistered
from sfevents.recognition import upkeep
from sfevents.recognition.declared import Held
from sfevents.recognition.names import Naming, look_up
from sfevents.recognition.notes import RulesNote
from sfevents.recognition.rules import refuse_without_rules, remember_rules
from sfevents.recognition.takeover import Meeting
from sfevents.recognition.twins import warning_of_twin
from sfevents.recognition.visit import Visit
from sfevents.tools.spans import DAY


class Introductions:
    def __init__(
        self, job: Job, ledger: Ledger, queues: Sequence[SinkQueue], heed_stop: Callable[[], None]
    ) -> None:
        self.warnings: list[str] = []
        self._job = job
        self._ledger = ledger
        self._queues = queues
        self._heed_stop = heed_stop
        self._rules: dict[SinkQueue, list[RulesNote]] = {}
        self._visits = {
            queue: Visit(queue.sink, queue.sink.holdings, ledger)
            for queue in queues
            if queue.sink.holdings and job.command.delivers
        }

    def name_sinks(self) -> None:
        """Before the sign-in."""
        sinks = [queue.sink for queue in self._queues]
        self._ask({queue: queue.sink.find_place for queue in self._queues if queue.sink.holdings})
        if not self._job.command.delivers:
            look_up(self._ledger, sinks)
            return
        old = unregistered(self._ledger)
        self._ask(
            {
                queue: partial(visit.greet, is_old=queue.sink.identity in old)
                for queue, visit in self._visits.items()
            }
        )
        visits = self._visits.values()
        with self._ledger.transaction():
            naming = Naming(self._ledger, sinks, {visit.sink: visit.note for visit in visits})
            self._rules = {queue: naming.rules_near(queue.sink) for queue in self._queues}
            self._refuse_without_rules(org=None)
            warnings = naming.record([visit.sink for visit in visits if visit.may_lack_history])
        self.warnings += warnings
        for visit in visits:
            upkeep.recall_sealing(self._ledger, visit.sink)
        known = registrations(self._ledger)
        for visit in visits:
            visit.twin_warning = warning_of_twin(self._ledger, visit.sink, known, visit.note)

    def _refuse_without_rules(self, org: str | None) -> None:
        for queue, on_record in self._rules.items():
            noted = self._visits[queue].rules if queue in self._visits else {}
            refuse_without_rules(queue.sink, on_record, noted, org)

    def meet(self, org: str, now: int) -> Held:
        """Once the org is known, and before anything is planned."""
        self._learn_floors(org, now)
        if not self._job.command.delivers:
            return self._sources_held(org)
        self._refuse_without_rules(org)
        job, ledger = self._job, self._ledger
        self._ask(
            {
                queue: partial(
                    visit.read_org_note,
                    Meeting(ledger, queue.sink, org, now, job.selection, job.horizon),
                )
                for queue, visit in self._visits.items()
            }
        )
        due = {queue: visit for queue, visit in self._still_up() if visit.needs_survey()}
        for queue in self._ask({queue: visit.survey for queue, visit in due.items()}):
            due[queue].take_over()
        return {}

    def _learn_floors(self, org: str, now: int) -> None:
        questions = {
            queue: partial(upkeep.noted_floors, queue.sink.holdings)
            for queue in self._queues
            if queue.sink.holdings
        }
        for queue, by_org in pacing.ask_each(self._queues, questions, self._heed_stop).items():
            # No true note reaches into the last day, and a false one must not stop a sync.
            floors = {s: floor for s, floor in by_org.get(org, {}).items() if floor <= now - DAY}
            queue.noted_floors, identity = floors, queue.sink.identity
            known = upkeep.floors_on_record(self._ledger, org, identity)
            if self._job.command.delivers and floors.items() - known.items():
                upkeep.record_floors(self._ledger, org, identity, floors)

    def _sources_held(self, org: str) -> Held:
        """A check takes nothing over, but must spell a declared source as the sink does."""
        if not any(entry.definition for entry in self._job.selection.entries):
            return {}
        questions = {
            queue: partial(queue.sink.holdings.sources, org, ())
            for queue in self._queues
            if queue.sink.holdings
        }
        answers = pacing.ask_each(self._queues, questions, self._heed_stop)
        return {queue.sink.identity: sources for queue, sources in answers.items()}

    def remember_rules(self, org: str) -> None:
        for queue in filter(lambda queue: queue.is_up and queue.sink.given, self._queues):
            noted = self._visits[queue].noted_rules() if queue in self._visits else {}
            if warning := remember_rules(self._ledger, queue.sink, org, noted):
                self.warnings.append(warning)

    def keep_notes(self) -> None:
        """Bring the sinks' notes up to the ledger. It comes before any task that is given later."""
        for queue, visit in self._still_up():
            if write := visit.note_writer(queue.tag):
                queue.submit(write)

    def findings(self) -> Observed:
        return {
            (queue.sink.identity, "twin"): visit.twin_warning for queue, visit in self._still_up()
        }

    def take_leave(self, failing: Collection[SinkQueue]) -> None:
        """Of a sink that has failed, the failure is all that needs saying."""
        working = (visit for queue, visit in self._still_up() if queue not in failing)
        self.warnings += filter(None, (visit.farewell() for visit in working))

    def _still_up(self) -> list[tuple[SinkQueue, Visit]]:
        return [(queue, visit) for queue, visit in self._visits.items() if queue.is_up]

    def _ask(self, questions: dict[SinkQueue, Callable[[], None]]) -> list[SinkQueue]:
        """Returns those that answered."""
        return list(pacing.ask_each(self._queues, questions, self._heed_stop))
