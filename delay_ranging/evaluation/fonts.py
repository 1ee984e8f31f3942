"""Names in any script, in pictures that Matplotlib draws."""

from __future__ import annotations

from contextlib import AbstractContextManager, suppress
from string import ascii_letters, digits, punctuation
from typing import Any

import matplotlib
from matplotlib import font_manager

LONGEST_LABEL = 28  # characters
REGULAR = 400  # a font's weight
_WEIGHTS = ("font.weight", "axes.labelweight", "axes.titleweight", "figure.titleweight")


def font_for(text: str) -> AbstractContextManager[None]:
    """Within this, pictures use an installed font that has all of `text`, if there is one."""
    wanted = text + ascii_letters + digits + punctuation
    for font in _upright_fonts() if _missing(text) else ():
        with suppress(OSError, RuntimeError, ValueError):  # a font that cannot be read
            if not _missing(wanted, font.fname):
                # Matplotlib warns of a weight, or a typographic minus, that the font lacks.
                settings: dict[Any, Any] = dict.fromkeys(_WEIGHTS, font.weight)
                settings |= {"font.family": font.name, "axes.unicode_minus": False}
                return matplotlib.rc_context(settings)
    return matplotlib.rc_context()


def literal(text: str) -> str:
    """Text that is not read as mathematics, with code points for what the font in use lacks."""
    missing = _missing(text)
    return "".join(f"<{ord(c):04X}>" if c in missing else c for c in text).replace("$", r"\$")


def label(name: str) -> str:
    """As `literal`, with the middle of a long name left out, so that it leaves room to draw."""
    kept, text = len(name), literal(name)
    while len(text) > LONGEST_LABEL:
        kept = min(kept - 1, LONGEST_LABEL)
        text = f"{literal(name[: kept - kept // 2])}...{literal(name[len(name) - kept // 2 :])}"
    return text


def _upright_fonts() -> list[Any]:
    """The most regular first; without Last Resort, which has a placeholder for everything."""

    def oddness(font: Any) -> tuple[int, str]:
        return abs(font_manager.weight_dict.get(font.weight, font.weight) - REGULAR), font.name

    fonts = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    return sorted((font for font in fonts if not font.name.startswith("Last Resort")), key=oddness)


def _missing(text: str, file: str | None = None) -> set[str]:
    font = font_manager.get_font(file or font_manager.findfont(font_manager.FontProperties()))
    return {character for character in text if not font.get_char_index(ord(character))}
