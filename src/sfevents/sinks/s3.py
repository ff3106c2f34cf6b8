"""An S3 prefix as the folder of a file sink. A rename is a copy, which is atomic, and a delete."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cached_property
from typing import Any, BinaryIO

from obstore.exceptions import BaseError
from obstore.store import S3Store

from sfevents.errors import ConfigError, SinkError
from sfevents.text import cause, redact
from sfevents.web import is_private_channel

_RETRY: Any = {"max_retries": 5, "retry_timeout": timedelta(minutes=2)}
_ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


class S3Folder:
    def __init__(self, url: str, options: dict[str, str]) -> None:
        self._url = url
        self._options: Any = dict(options)
        given = [options.get("endpoint"), *map(os.environ.get, _ENDPOINT_VARIABLES)]
        if endpoint := next(filter(None, given), None):
            if not is_private_channel(endpoint):
                raise ConfigError("the S3 endpoint must use https, since requests are signed.")
            self._options["endpoint"] = endpoint

    @cached_property
    def _store(self) -> S3Store:
        client: Any = {"allow_http": True, "timeout": timedelta(minutes=5)}
        return S3Store.from_url(
            self._url, config=self._options, client_options=client, retry_config=_RETRY
        )

    def create(self, hidden: str) -> BinaryIO:
        return tempfile.TemporaryFile()

    def seal(self, hidden: str, file: BinaryIO) -> None:
        file.seek(0)
        with self._errors():
            self._store.put(hidden, file, max_concurrency=4)

    def publish(self, hidden: str, final: str) -> bool:
        with self._errors():
            try:
                self._store.rename(hidden, final)
            except FileNotFoundError:
                with suppress(FileNotFoundError):
                    return bool(self._store.head(final))
                return False
        return True

    def remove(self, prefix: str) -> None:
        with self._errors():
            for entry in self._store.list_with_delimiter()["objects"]:
                if entry["path"].startswith(prefix) and entry["path"].endswith(".tmp"):
                    self._store.delete(entry["path"])

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (BaseError, OSError) as error:
            said = re.split(r" Debug source:|<\?xml", cause(error))[0]
            code = re.search(r"<Code>(\w+)</Code>", str(error))
            said = redact(said, map(os.environ.get, _SECRET_VARIABLES))
            raise SinkError(
                f"{said}{code[1] if code else ''}. Check the bucket, region and credentials."
            ) from None
