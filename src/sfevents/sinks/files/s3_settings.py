"""The S3 client, from a sink's `s3` table and the AWS variables. The table wins."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from obstore.exceptions import BaseError
from obstore.store import S3Store

from sfevents.errors import ConfigError
from sfevents.sinks.place import S3_ENDPOINT_VARIABLES, s3_endpoint
from sfevents.tools import disk
from sfevents.tools.web import is_private_channel

_RETRY: Any = {"max_retries": 0}  # it is tried again as every sink is
_OVERRIDING_VARIABLE = S3_ENDPOINT_VARIABLES[0]
_environment_lock = threading.Lock()


def open_store(url: str, options: dict[str, str]) -> S3Store:
    """It connects to nothing. Call it before a run's threads start: it may touch a variable."""
    config: Any = {name.lower().removeprefix("aws_"): value for name, value in options.items()}
    # A bucket with Object Lock takes no upload without a checksum.
    checksum = os.environ.get("AWS_CHECKSUM_ALGORITHM") or "SHA256"
    if config.setdefault("checksum_algorithm", checksum).lower() == "none":
        del config["checksum_algorithm"]
    client: Any = {"allow_http": True, "timeout": timedelta(minutes=5)}
    if bundle := os.environ.get("AWS_CA_BUNDLE"):
        client["root_certificate"] = _certificates(bundle)
    with _environment_lock:
        config.pop("endpoint_url", None)
        config.pop("endpoint", None)
        if endpoint := s3_endpoint(options):
            if not is_private_channel(endpoint):
                raise ConfigError("the S3 endpoint must use https, since requests are signed.")
            config["endpoint"] = endpoint
        try:
            with _no_other_endpoint_than(endpoint):
                return S3Store.from_url(
                    url, config=config, client_options=client, retry_config=_RETRY
                )
        except (BaseError, ValueError) as error:
            said = str(error).partition("\n")[0].rstrip(".")
            raise ConfigError(f"{said}. Check the `s3` table and the AWS_ variables.") from None


@contextmanager
def _no_other_endpoint_than(endpoint: str | None) -> Iterator[None]:
    """obstore lets this variable beat its `endpoint`, and takes no setting that beats it back."""
    if os.environ.get(_OVERRIDING_VARIABLE) in (None, endpoint):
        yield
        return
    other = os.environ.pop(_OVERRIDING_VARIABLE)
    try:
        yield
    finally:
        os.environ[_OVERRIDING_VARIABLE] = other


def _certificates(bundle: str) -> bytes:
    try:
        content = Path(disk.with_home(bundle)).read_bytes()
    except OSError as error:
        raise ConfigError(
            f"cannot read {bundle} ({error.strerror}). Correct AWS_CA_BUNDLE, or unset it."
        ) from None
    if b"-----BEGIN CERTIFICATE-----" not in content:
        raise ConfigError(f"{bundle} holds no certificate. Set AWS_CA_BUNDLE to a PEM file.")
    return content
