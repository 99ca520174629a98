"""Command lines as people type and paste them."""

import re

# An optional flag, then only what numbers, lists and ranges are made of. A file's name is left as it is.
_NUMERIC = re.compile(r"(--[\w-]+=|-\w)?(log|[\d\s.,:eE+−-])+")


def as_meant(arguments: list[str]) -> list[str]:
    """The arguments with typographic minus signs made plain, and with a `-h` that has no value as `--help`."""
    plain = [word.replace("−", "-") if _NUMERIC.fullmatch(word) else word for word in arguments]
    following = [*plain[1:], "--"]
    return [
        "--help" if word == "-h" and _is_no_value(after) else word
        for word, after in zip(plain, following, strict=False)
    ]


def _is_no_value(word: str) -> bool:
    return not any(map(str.isdigit, word[:2])) and not word.startswith(("log:", "-."))
