"""An outside package's sink, laid out as pip would install it."""

import json
import os
from datetime import date
from pathlib import Path

from sfevents import Batch


class MemoSink:
    def __init__(self, target: str, *, limit: int = 10**9) -> None:
        self._path = Path(target)
        self._limit = limit

    def write(self, batch: Batch) -> None:
        for event in batch[self._limit :]:
            batch.refuse(event, "over the limit")
        with self._path.open("ab") as file:
            file.writelines(batch.to_jsonl().splitlines(keepends=True)[: self._limit])
            file.flush()
            os.fsync(file.fileno())

    def stored_ids(self, org: str, source: str, day: date) -> list[str]:
        records = map(json.loads, self._path.read_bytes().splitlines())
        return [record["sf_id"] for record in records if record["EventDate"].startswith(str(day))]
