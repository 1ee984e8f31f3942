"""The names that topics have, live and in bags."""

from __future__ import annotations

import re


def topic_token(name: str) -> str:
    """A transmitter's name as one level of a ROS topic: `tag-1` gives `tag_1`, `007` `n007`."""
    token = re.sub(r"[^A-Za-z0-9]+", "_", name)[:64]
    return token if token[:1].isalpha() else f"n{token}"
