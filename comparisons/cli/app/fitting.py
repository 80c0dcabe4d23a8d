"""In a worker: run a request as its command, and leave the first screen and the files on disk."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from typer import BadParameter

import comparisons
import frequentist
from comparisons.analysing import Progress
from comparisons.analysis import Analysis
from comparisons.cli import running
from comparisons.cli.app import scoring, shelf, workers
from comparisons.cli.app.script import Script
from comparisons.cli.app.steps import Request, Step
from comparisons.cli.options import FileFlags
from comparisons.cli.tables import Source
from comparisons.outputs.gallery import Gallery
from heterofit import datasets
from heterofit.errors import ArgumentError
from heterofit.findings import Finding, spelt, statement
from heterofit.runtime.progress import Stopped, listening

OUT = "repeated"
_STAGES = {"fitting": "Fitting the model", "sampling": "Preparing the Bayesian fit"}


@dataclass(frozen=True)
class News:
    task: str
    done: int = 0
    total: int | None = None
    shown: int = 0
    """How often the first screen has been written."""
    writing: bool = False
    """Whether files are being written, which cancelling must not cut short."""


_WRITING = News("Writing the report", writing=True)


class Button(NamedTuple):
    """A remedy. Without a key, it is only words."""

    before: str
    key: str = ""
    label: str = ""
    after: str = ""


def buttons(request: Request, steps: dict[str, Step], found: Finding) -> Iterator[Button]:
    """It adds their steps to ``steps``."""
    for place, remedy in enumerate(found.remedies):
        step = Step.following(remedy, statement(found), request.question, request.options)
        words, options = str(remedy), spelt(remedy)
        before, _, after = words.rpartition(options) if options else (words, "", "")
        if step is not None and remedy.stage == "switch":
            before, after = "Use", "."
        before = f"Or {before[:1].lower()}{before[1:]}" if place else before
        if step is None:
            yield Button(before + options + after)
        else:
            steps[step.key] = step
            yield Button(before, step.key, step.label(request.question), after.rstrip("."))


def analyse(run: shelf.Run) -> bool:
    """Whether it ran to the end."""
    request, page = run.request, _Page(run)
    page.tell(News("Reading the table"))
    usual = running.runner.set(partial(_PageRun, page=page))
    try:
        with suppress(Stopped, CancelledError):
            arguments = [str(run.table.file), *request.flags()]
            request.question.command.main(arguments, standalone_mode=False)
    except BadParameter as error:
        raise ArgumentError(error.format_message()) from None
    finally:
        running.runner.reset(usual)
    return page.whole


@dataclass
class _Page:
    """What the page is to show of one run."""

    run: shelf.Run
    script: Script = field(default_factory=Script)
    whole: bool = False
    _gallery: Gallery = field(default_factory=Gallery)
    _screen: dict[str, Any] = field(default_factory=dict)
    _steps: dict[str, Step] = field(default_factory=dict)
    _send: Callable[[Any], None] = field(default_factory=workers.tell.get)
    _shown: int = 0

    def tell(self, news: News) -> None:
        self._send(replace(news, shown=self._shown))

    def show(self, analysis: Analysis) -> None:
        """At first the screen goes out ahead of the report, which takes far longer to draw."""
        if not self._screen:
            self._write(self._first_screen(analysis))
        self.tell(_WRITING)
        analysis.save(self.run.results, overwrite=True)
        outline = analysis.report
        believed = outline.bearing.believe if outline.bearing else None
        engines = sorted((own.engine for own in outline.results), key=lambda own: own != believed)
        files = {
            "saved": self._shown + 1,
            "engines": engines,
            "picture": f"{next(iter(outline.plots()))}.png",
            "newcomer": scoring.fields_of(outline),
        }
        self._write(files | (self._first_screen(analysis) if "saved" in self._screen else {}))

    def _first_screen(self, analysis: Analysis) -> dict[str, Any]:
        from comparisons.outputs.page import with_buttons

        outline, offer = analysis.report, partial(buttons, self.run.request, self._steps)
        return {
            "html": with_buttons(outline, self._gallery, offer),
            "steps": {key: asdict(step) for key, step in self._steps.items()},
            "edition": self._shown + 1,
            "title": outline.headline.title,
            "commands": dict(outline.origin.commands),
            "python": self.script.text(self.run.table.name, OUT),
        }

    def _write(self, content: dict[str, Any]) -> None:
        self._screen |= content
        shelf.write_record(self.run.folder / "screen.json", self._screen)
        self._shown += 1
        self.tell(_WRITING)


@dataclass(kw_only=True)
class _PageRun(running.Run):
    page: _Page

    def source(self, file: str, layout: FileFlags) -> Source:
        return self.page.script.source(file, layout, self.of_file)

    def through(
        self, door: Callable[..., Any], table: Any, arguments: running.Options, **more: Any
    ) -> None:
        def followed(*given: Any, **options: Any) -> Any:
            with listening(lambda *news: self.page.tell(News(*news)), workers.cancel):
                return door(*given, **options)

        self.page.script.door = door, arguments
        self.page.tell(News("Choosing a model"))
        super().through(followed, table, arguments, **more)

    def analyse(self, subject: Any, **options: Any) -> None:
        self.page.script.analysis = subject, self.asked() | options
        super().analyse(subject, cancel=workers.cancel, **options)

    def arguments(self) -> list[str]:
        request, name = self.page.run.request, self.page.run.table.name
        file = f"./{name}" if name.startswith(("-", "~")) else name
        return [request.name, file, *request.flags(), "--out", OUT]

    def hear(self, progress: Progress) -> None:
        if progress.analysis is not None:
            self.page.show(progress.analysis)
            self.page.whole = progress.stage == "finished" and not progress.analysis.cancelled
        else:
            task = progress.task or _STAGES[progress.stage]
            task += f", for {progress.part}" if progress.part else ""
            self.page.tell(News(task, progress.done, progress.total))


def _warm(door: str, example: str, *columns: Any) -> None:
    """A first fit loads or compiles its kernels, and a first picture its fonts."""
    from comparisons.outputs.page import first_screen

    chosen = getattr(frequentist, door)(getattr(datasets, example)().head(400), *columns)
    first_screen(comparisons.analyse(chosen, "frequentist").report, Gallery())


WARM_UPS = (
    partial(_warm, "ring_test", "coop", "Conc", "Lab", "Spc", "Bat"),
    partial(_warm, "reference_chart", "gagurine", "GAG", "Age"),
    partial(_warm, "latent_classes", "bfi", "N1:N4", 2),
)
