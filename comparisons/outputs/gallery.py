"""An outline's plots, as images."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from comparisons.outline import Outline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Gallery:
    """One analysis keeps it throughout, so that each is drawn once."""

    def __init__(self) -> None:
        self._drawn: dict[str, bytes] = {}
        self._parts: dict[str, Gallery] = {}

    def of_part(self, name: str) -> "Gallery":
        return self._parts.setdefault(name, Gallery())

    def every(self, outline: Outline) -> dict[str, bytes]:
        return {
            name: self._image(outline, name, draw, name in outline.overlays)
            for name, draw in outline.plots().items()
        }

    def leading(self, outline: Outline) -> bytes:
        return self._image(outline, "", outline.headline.picture, False, dpi=170)

    def _image(
        self,
        outline: Outline,
        name: str,
        draw: Callable[[], "Figure"],
        overlay: bool,
        dpi: int = 130,
    ) -> bytes:
        from heterofit.reporting.plotting import png, with_units

        engines = [result.engine for result in outline.results[: 2 if overlay else 1]]
        if (key := " ".join([name, *engines])) not in self._drawn:
            self._drawn[key] = png(with_units(draw(), outline.units), dpi)
        return self._drawn[key]
