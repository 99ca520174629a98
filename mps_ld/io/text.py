"""Users' text where there is little room."""

import hashlib


def shortened(text: str, length: int) -> str:
    """The text, or its start and a digest of it all, so that different texts stay different."""
    if len(text) <= length:
        return text
    mark = f"… #{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    return text[: length - len(mark)] + mark
