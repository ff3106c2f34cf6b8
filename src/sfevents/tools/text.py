"""Words for people: safe to print, free of secrets, and helpful about typing mistakes."""

import difflib
import re
from collections.abc import Iterable
from urllib.parse import quote, quote_plus, unquote

# Control characters, line separators, and the marks that reorder what a terminal shows.
_UNPRINTABLE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
_SECRET_NAME = re.compile("pass|pwd|secret|token|key|sig|auth|code|credential", re.IGNORECASE)
_USERINFO = re.compile("(?<=://)([^/:]*)(?::(.*))?@(?=[^@]*$)")


def printable(text: str) -> str:
    """`text` with everything that could steer a terminal written as an escape."""
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def suggestion(word: str, choices: Iterable[str], most: int = 1) -> str:
    """A sentence, with a leading space, that offers the nearest choice. Empty if none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=most)
    return f" Did you mean {' or '.join(by_lower[each] for each in nearest)}?" if nearest else ""


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def cause(error: BaseException) -> str:
    """An exception in one line."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return " ".join(str(error).split()) or type(error).__name__


def is_secret(name: str) -> bool:
    """Whether an option or URL parameter of this name is taken to hold a secret."""
    return bool(_SECRET_NAME.search(name))


def split_secrets(url: str) -> tuple[str, list[str]]:
    """The URL without its user, password and secret parameters; and the secrets left out."""
    address, _, query = url.partition("?")
    if "@" in query and "=" not in query.partition("@")[0]:  # the "?" is part of a password
        address, query = url, ""
    secrets = [user[2] or ""] if (user := _USERINFO.search(address)) else []
    kept = []
    for parameter in filter(None, query.split("&")):
        name, _, value = parameter.partition("=")
        if is_secret(name):
            secrets.append(value)
        else:
            kept.append(parameter)
    public = _USERINFO.sub("", address) + ("?" + "&".join(kept) if kept else "")
    return public, [*secrets, *map(unquote, secrets)]


def redact(text: str, secrets: Iterable[str | None]) -> str:
    """`text` without the secrets, also where a server has echoed them URL-encoded."""
    # Masking one or two letters would garble the message and hide nothing.
    for secret in sorted((s for s in secrets if s and len(s) > 2), key=len, reverse=True):
        for form in (secret, quote(secret, safe=""), quote_plus(secret)):
            text = text.replace(form, "***")
    return text
