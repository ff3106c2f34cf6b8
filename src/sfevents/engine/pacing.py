"""Each sink works at its own pace. This is when the loop waits for one, and when it stops to."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from typing import TypeVar

from sfevents.engine.delivery import Delivery
from sfevents.engine.sink_queue import SinkQueue

T = TypeVar("T")

LONGEST_STALL = 20
"""Seconds without progress, after which a sink no longer holds up the others."""
_LONGEST_FAREWELL = 90  # for a sink that was given up; longer than a request may take
_TICK = 0.05


def is_held_up(queues: Sequence[SinkQueue], deliveries: Sequence[Delivery]) -> bool:
    """Whether the reader must wait for a sink. One that is slow but moving is always waited for."""
    full = [queue for queue in queues if queue.is_up and queue.is_full]
    for queue in full:
        if queue.seconds_stalled >= LONGEST_STALL and _is_anyone_waiting(deliveries):
            _leave_behind(queue)
    return any(queue.is_up for queue in full)


def ask_each(
    queues: Sequence[SinkQueue],
    questions: Mapping[SinkQueue, Callable[[], T]],
    heed_stop: Callable[[], None],
) -> dict[SinkQueue, T]:
    """The answers, each worked out on its sink's thread. A sink that gives none is given up."""
    tasks = {queue: queue.submit(question) for queue, question in questions.items() if queue.is_up}
    answers = {}
    while tasks:
        heed_stop()
        wait(tasks.values(), _TICK)
        for queue, task in list(tasks.items()):
            is_anyone_waiting = any(each.is_up and each not in tasks for each in queues)
            if task.done() and (error := task.exception()):
                queue.give_up(queue.sink.explain(error))
            elif task.done():
                answers[queue] = task.result()
            elif queue.seconds_stalled >= LONGEST_STALL and is_anyone_waiting:
                _leave_behind(queue)
            else:
                continue
            del tasks[queue]
    return answers


def _leave_behind(queue: SinkQueue) -> None:
    queue.give_up(
        f"Sink {queue.sink.name} made no progress for {LONGEST_STALL} s, so the other "
        "sinks went on without it. The next run catches it up."
    )


def _is_anyone_waiting(deliveries: Sequence[Delivery]) -> bool:
    return any(
        each.is_up and each.unread and each.queue.seconds_stalled < LONGEST_STALL / 2
        for each in deliveries
    )


def wait_a_moment(queues: Sequence[SinkQueue]) -> None:
    wait([task for queue in queues for task in queue.unfinished], _TICK, FIRST_COMPLETED)


def _is_worth_waiting_for(queue: SinkQueue) -> bool:
    return bool(queue.unfinished) and (queue.is_up or queue.seconds_stalled < _LONGEST_FAREWELL)


def drain(
    queues: Sequence[SinkQueue], tend: Callable[[], None], deadline: float = math.inf
) -> None:
    """Call `tend` until every task has ended and has been seen to, or the time is up."""
    while True:
        was_idle = not any(map(_is_worth_waiting_for, queues))
        handed_over = sum(queue.tasks for queue in queues)
        tend()
        is_done = was_idle and handed_over == sum(queue.tasks for queue in queues)
        if is_done or time.monotonic() >= deadline:
            return
        wait_a_moment(queues)
