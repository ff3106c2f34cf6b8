"""What a request must pass first: the limit on requests at once, and the daily allowance."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sfevents.errors import StoppedError

log = logging.getLogger("sfevents")
_CALLS_BEFORE_WIDENING = 25  # the crowd may have been another integration's, and be gone
_USAGE = re.compile(r"(?<![\w-])api-usage=(\d+)/(\d+)")


class Gate:
    def __init__(self, width: int, limit_percent: float) -> None:
        self.width = self._full_width = width
        self.calls = 0
        self.bytes = 0
        """Of the replies, once they are inflated."""
        self.most_calls = math.inf
        self.usage: tuple[int, int] | None = None
        """The org's calls used and allowed, as last heard."""
        self._limit_percent = limit_percent
        self._inside = 0
        self._widen_at = 0
        self._changed = threading.Condition()

    @contextmanager
    def passage(self, *, counted: bool) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._inside < self.width)
            if counted:
                self.check_allowance()
                self.calls += 1
                if self.width < self._full_width and self.calls >= self._widen_at:
                    self.width += 1
                    self._widen_at = self.calls + _CALLS_BEFORE_WIDENING
            self._inside += 1
        try:
            yield
        finally:
            with self._changed:
                self._inside -= 1
                self._changed.notify_all()

    def check_allowance(self) -> None:
        if self.calls >= self.most_calls:
            raise StoppedError(f"This command uses at most {self.most_calls} API calls.")
        if self.usage is None:
            return
        used, allowed = self.usage
        if allowed and (used + self._inside) * 100 >= allowed * self._limit_percent:
            raise StoppedError(
                f"The org has used {used:,} of its {allowed:,} daily API calls, and sfevents stops "
                f"at {self._limit_percent:g}%. Run again later, or raise "
                f"api_limit under [org] above {max(used * 100 // allowed, self._limit_percent):g}%."
            )

    def hear(self, limit_info: str) -> None:
        if match := _USAGE.search(limit_info):
            with self._changed:
                # Replies overtake each other, so within one run the highest figure stands.
                used = max(int(match[1]), self.usage[0] if self.usage else 0)
                self.usage = used, int(match[2])

    def count_bytes(self, size: int) -> None:
        with self._changed:
            self.bytes += size

    def narrow(self) -> bool:
        """Called from a passage that the org found one too many. False if it cannot help."""
        with self._changed:
            width = max(1, min(self.width, self._inside - 1))
            if width < self.width:
                log.info("The org allows fewer requests at once; going down to %d", width)
            self.width = width
            self._widen_at = self.calls + _CALLS_BEFORE_WIDENING
            return self._inside > 1
