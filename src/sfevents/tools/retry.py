"""The one retry policy, for the org and for sinks alike."""

import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import tenacity

from sfevents.errors import Error

log = logging.getLogger("sfevents")
T = TypeVar("T")

ATTEMPTS = 6
_LONGEST_WAIT = 120
GIVE_UP_AFTER = 600


class PassingError(Error):
    """A failure that may be gone at the next try."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class NoAnswerError(PassingError):
    """No whole reply came, which can also mean that the request asked for too much."""


class UnreachableError(NoAnswerError):
    """The connection failed, which can also mean that the server has moved."""


class SilenceError(UnreachableError):
    """The wait for a reply ran out."""


def with_retries(
    attempt: Callable[[], T],
    sleep: Callable[[float], None] | None = None,
    *,
    attempts: int = ATTEMPTS,
    seconds: float = GIVE_UP_AFTER,
) -> T:
    """Call `attempt` until it stops raising PassingError, within bounds of tries and time."""
    # Only half of each wait is left to chance, so that the tries are sure to outlast a restart.
    half: Any = {"multiplier": 0.25, "max": 4}
    backoff = tenacity.wait_exponential(**half) + tenacity.wait_random_exponential(**half)

    def wait(state: tenacity.RetryCallState) -> float:
        error = state.outcome.exception() if state.outcome else None
        asked = error.retry_after if isinstance(error, PassingError) else 0
        return max(backoff(state), min(asked, _LONGEST_WAIT))

    def announce(state: tenacity.RetryCallState) -> None:
        error = state.outcome.exception() if state.outcome else None
        log.info("Trying again in %.1f s: %s", state.upcoming_sleep, error)

    return tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(PassingError),
        stop=tenacity.stop_after_attempt(attempts) | tenacity.stop_after_delay(seconds),
        wait=wait,
        sleep=sleep or (lambda seconds: pause(threading.Event(), seconds)),
        before_sleep=announce,
        reraise=True,
    )(attempt)


def pause(unless: threading.Event, seconds: float) -> None:
    """Every wait between tries, so that tests can skip them."""
    unless.wait(seconds)
