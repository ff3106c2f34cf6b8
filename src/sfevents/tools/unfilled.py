"""Text that looks like a shell's variable, which nothing has filled in."""

import re

_VARIABLE = re.compile(
    r"""
      \$\{ [^{}]+ \} | \$\( [^()]+ \) | \$env:\w+ | \$[A-Z_]\w*
    | (?<![^/\\]) \$[a-z]\w*   # within a name, as in us$dollars, it is more likely a plain sign
    | %[A-Za-z_]\w{2,}%        # longer than the %C3% of an escaped letter
    """,
    re.VERBOSE,
)


def variable_in(path: str) -> str | None:
    found = _VARIABLE.search(path)
    return found[0] if found else None


def is_variable(secret: str | None) -> bool:
    return bool(secret and _VARIABLE.fullmatch(secret))


def explanation(what: str) -> str:
    return (
        f"{what} looks like a variable that was not filled in. sfevents fills in only the form "
        "${NAME}, and only in the config file. Use that form there, or give the value itself."
    )
