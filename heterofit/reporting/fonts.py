"""Figures that find an installed font for the names that matplotlib's own cannot draw."""

import functools
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from heterofit.runtime.notes import warn

_NO_FONT = (
    "No installed font has all the characters in your names, so plots show boxes for some. "
    "Install one that has: the Noto fonts cover most scripts."
)


class Lettered(Figure):
    """The work is done at each drawing, because that may be long after the plot was made."""

    _has_warned = False

    def draw(self, renderer: Any) -> None:
        with self._lettering():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with self._lettering():
            return super().get_tightbbox(*arguments, **options)

    @contextmanager
    def _lettering(self) -> Iterator[None]:
        texts = [text for text in self.findobj(Text) if not text.get_text().isascii()]
        lacking = _add_fonts(texts)
        if lacking and not self._has_warned:
            self._has_warned = True
            warn([_NO_FONT])
        log = logging.getLogger("matplotlib.font_manager")
        log.addFilter(_unless_about_weight)
        try:
            with warnings.catch_warnings() if lacking else nullcontext():
                if lacking:
                    warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does")
                yield
        finally:
            log.removeFilter(_unless_about_weight)


def _unless_about_weight(record: logging.LogRecord) -> bool:
    """A font that has the characters will do, though it has no bold."""
    return "font weight" not in str(record.msg)


def _add_fonts(texts: list[Text]) -> frozenset[str]:
    """Give the texts the further fonts that they need. Returns the characters that none has."""
    needs = {text: _lacking(text) for text in texts}
    lacking = frozenset[str]().union(*needs.values())
    while lacking and (font := _best_font(lacking)):
        found = _held(font.fname, lacking)
        for text in texts:
            if needs[text] & found:
                text.set_fontfamily([*text.get_fontfamily(), font.name])
        lacking -= found
    return lacking


def _lacking(text: Text) -> frozenset[str]:
    letters = frozenset(filter(str.isprintable, text.get_text()))
    for family in text.get_fontfamily():
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        letters -= _held(path, letters)
    return letters


@functools.cache
def _best_font(letters: frozenset[str]) -> Any:
    """The font with the most of them, or None. Of equals, an upright one without serifs."""

    def merit(font: Any) -> tuple[object, ...]:
        plain = font.style == "normal", font.weight in (400, "normal"), "Serif" not in font.name
        return len(_held(font.fname, letters)), *plain, -len(font.name), font.name

    best = max(_installed(), key=merit)
    return best if _held(best.fname, letters) else None


@functools.cache
def _installed() -> list[Any]:
    """Matplotlib keeps its list of fonts on disk, and so misses those installed since."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, NotImplementedError):  # one of bitmaps, or damaged
            manager.addfont(path)
    # Last Resort has a box for every character.
    return [
        font for font in manager.ttflist if "lastresort" not in font.name.replace(" ", "").lower()
    ]


def _held(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(str(path))
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(letter for letter in letters if font.get_char_index(ord(letter)))
