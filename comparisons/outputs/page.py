"""An outline as one self-contained page, for a reader who does not run Python."""

from collections.abc import Callable, Sequence
from typing import Any

from comparisons.outline import Outline
from comparisons.outputs.gallery import Gallery
from comparisons.pages import encoded, render
from heterofit.findings import Finding

_ROOM = 450
"""Letters of warnings that leave room for the picture on a telephone's first screen."""


def page(outline: Outline, gallery: Gallery) -> str:
    images, seen = gallery.every(outline), set[str]()

    def unseen(name: str) -> str:
        """A plot that two sections list is shown in the first."""
        image = "" if name in seen else encoded(images[name])
        seen.add(name)
        return image

    return _render("report.html", outline, gallery, _prominent(outline.findings), unseen=unseen)


def first_screen(outline: Outline, gallery: Gallery) -> str:
    """For a notebook, where no section follows to take the lesser findings."""
    return _render("first_screen.html", outline, gallery, len(outline.findings))


def with_buttons(outline: Outline, gallery: Gallery, buttons: Callable[[Finding], Any]) -> str:
    """The report's first screen, and its lesser findings, with a button for each remedy."""
    return _render("buttons.html", outline, gallery, _prominent(outline.findings), buttons=buttons)


def _prominent(findings: Sequence[Finding]) -> int:
    """How many stand beside the answer: all that are serious, and others while there is room."""
    letters = 0
    for count, found in enumerate(findings):
        letters += len(found.sentence + found.advice)
        if count and found.severity != "serious" and letters > _ROOM:
            return count
    return len(findings)


def _render(name: str, outline: Outline, gallery: Gallery, prominent: int, **more: Any) -> str:
    return render(
        name,
        outline=outline,
        title=outline.headline.title,
        picture=encoded(gallery.leading(outline)),
        findings=outline.findings[:prominent],
        further=outline.findings[prominent:],
        **more,
    )
