"""The names that topics have, live and in bags."""

from __future__ import annotations

import re
from collections.abc import Collection


def topic_token(name: str) -> str:
    """A transmitter's name as one level of a ROS topic: `tag-1` gives `tag_1`, `007` `n007`."""
    token = re.sub(r"[^A-Za-z0-9]+", "_", name)[:64]
    return token if token[:1].isalpha() else f"n{token}"


def mobile_in(text: str, mobiles: Collection[str]) -> str:
    """The mobile that a topic, frame or label such as `robot_2/base_link` names; or nothing."""
    levels = [topic_token(level).casefold() for level in text.split("/") if level]
    levels += [re.sub("_base_(link|footprint)$", "", level) for level in levels]
    exact = [name for name in mobiles if name and name == text]
    spelt = (name for name in sorted(mobiles) if name and topic_token(name).casefold() in levels)
    return exact[0] if exact else next(spelt, "")
