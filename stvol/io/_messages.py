"""Users' text, made short enough for a message."""

from collections.abc import Iterable


def some(items: Iterable[object], most: int = 6) -> str:
    """The first few items, short enough for a message."""
    texts = [clipped(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def clipped(item: object) -> str:
    text = " ".join(str(item).split())
    return text if len(text) <= 60 else text[:57] + "..."
