"""The org of `demo --serve`: a company with a month of history, whose clock follows the host's."""

import time
from datetime import timedelta

from sfevents.testing import company
from sfevents.testing.org import SimulatedOrg
from sfevents.tools.spans import DAY
from sfevents.tools.times import to_datetime

HISTORY = "30d"
_THEFT_BEGAN = "5d 6h"  # so that all of it lies in the week that `review` looks at
_SECONDS_BETWEEN_ERRANDS = 2
_DAYS_OF_LOG_FILES = 5


class PracticeOrg(SimulatedOrg):
    def __init__(self) -> None:
        super().__init__()
        self._midnight = int(self._now) // DAY * DAY + DAY
        self._next_errand = self._now
        for user in company.USERS:
            self.add_user(str(user["UserId"]), str(user["Username"]))
        self.add_company(since=HISTORY, until=to_datetime(self._midnight))
        self.add_attack("theft", _THEFT_BEGAN)
        for days in range(_DAYS_OF_LOG_FILES, 0, -1):
            self._write_login_log(self._midnight - (days + 1) * DAY)

    def catch_up(self) -> None:
        """Call it often. A row that is stored ahead of time shows only once its time has come."""
        now = max(time.time(), self._now)
        while now >= self._midnight:
            self._begin_day()
        self.advance(timedelta(seconds=now - self._now))
        if now >= self._next_errand:
            self._tell(company.errand(self._chance, now))
            self._next_errand = now + _SECONDS_BETWEEN_ERRANDS
        self.requests.clear()

    def _begin_day(self) -> None:
        start, self._midnight = self._midnight, self._midnight + DAY
        self.add_company(since=to_datetime(start), until=to_datetime(self._midnight))
        self.advance(timedelta(seconds=start - self._now))
        self._write_login_log(start - DAY)
        self.behaviour.calls_used = 0

    def _write_login_log(self, day: int) -> None:
        start, stop = to_datetime(day), to_datetime(day + DAY)
        rows = [
            {
                "EVENT_TYPE": "Login",
                "TIMESTAMP_DERIVED": login["EventDate"].replace("+0000", "Z"),
                "USER_ID": login["UserId"][:15],
                "USER_NAME": login["Username"],
                "LOGIN_KEY": login["LoginKey"] or "",
                "SOURCE_IP": login["SourceIp"],
                "LOGIN_STATUS": _log_status(login["Status"]),
            }
            for login in self.stored("LoginEvent", since=start, until=stop)
        ]
        types = {"TIMESTAMP_DERIVED": "DateTime"}
        self.add_log_file("Login", start, rows, created=stop, types=types)


def _log_status(status: str) -> str:
    return "LOGIN_NO_ERROR" if status == "Success" else "LOGIN_ERROR_INVALID_PASSWORD"
