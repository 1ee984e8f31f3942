"""Names in any script, in pictures that Matplotlib draws."""

from __future__ import annotations

from contextlib import AbstractContextManager, suppress
from string import ascii_letters, digits

import matplotlib
from matplotlib import font_manager


def font_for(text: str) -> AbstractContextManager[None]:
    """Within this, pictures use an installed font that has all of `text`, if there is one."""
    families = sorted({entry.name for entry in font_manager.fontManager.ttflist})
    if _missing(text):
        # That font has a placeholder for every character.
        for family in (name for name in families if not name.startswith("Last Resort")):
            with suppress(OSError, RuntimeError, ValueError):  # a font that cannot be read
                if not _missing(text + ascii_letters + digits, family):
                    return matplotlib.rc_context({"font.family": family})
    return matplotlib.rc_context()


def literal(text: str) -> str:
    """Text that is not read as mathematics, with code points for what the font in use lacks."""
    missing = _missing(text)
    return "".join(f"<{ord(c):04X}>" if c in missing else c for c in text).replace("$", r"\$")


def _missing(text: str, family: str | None = None) -> set[str]:
    properties = font_manager.FontProperties(family=[family] if family else None)
    font = font_manager.get_font(font_manager.findfont(properties))
    return {character for character in text if not font.get_char_index(ord(character))}
