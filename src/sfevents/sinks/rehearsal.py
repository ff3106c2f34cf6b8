"""A place for `doctor` to try a sink whose file or folder does not exist yet."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sfevents.errors import SinkError


@contextmanager
def scratch_folder(place: Path) -> Iterator[Path]:
    """A hidden folder that goes away again, in `place` or else in its nearest parent."""
    existing = next(folder for folder in (place, *place.parents) if folder.exists())
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".doctor-", dir=existing)
    except OSError as error:
        raise SinkError(
            f"cannot write in {existing} ({error.strerror}). Check the path and its permissions."
        ) from None
    with scratch as name:
        yield Path(name)
