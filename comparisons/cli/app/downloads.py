"""What can be taken away from an analysis."""

import io
import zipfile
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from comparisons.cli.app.shelf import Run
from comparisons.outputs.folder import REPORT, WORKBOOK
from heterofit.findings import ABOUT

SCRIPT, COMMAND, EVERYTHING = "repeat.py", "command.txt", "results.zip"
_CHIEF = {
    REPORT: "Report",
    WORKBOOK: "Workbook",
    "chart.pdf": "Chart as PDF",
    "chart.svg": "Chart as SVG",
}
_ENGINES = {"frequentist": "Frequentist fit", "bayes": "Posterior"}


def offered(run: Run) -> dict[str, str]:
    """The labels, by file name."""
    if not (screen := run.screen).get("saved"):
        return {}
    fits = {f"{engine}.heterofit": label for engine, label in _ENGINES.items()}
    second = ABOUT["day_to_day"].lower()
    fits |= {f"day_to_day_{name}": f"{label}, {second}" for name, label in fits.items()}
    picture = {screen["picture"]: "Chief plot"}
    files = {k: v for k, v in (_CHIEF | picture | fits).items() if (run.results / k).is_file()}
    return files | {COMMAND: "Command", SCRIPT: "Python", EVERYTHING: "Everything, with the data"}


def content(run: Run, name: str) -> Path | IO[bytes]:
    """Of one that is offered."""
    if name == EVERYTHING:
        return _archive(run)
    texts = _texts(run)
    return io.BytesIO(texts[name].encode()) if name in texts else run.results / name


def _texts(run: Run) -> dict[str, str]:
    screen, request = run.screen, run.request
    lines = screen["commands"].items()
    steps = (f"{step.label(request.question)}. {step.why}".strip() for step in request.steps)
    return {
        COMMAND: "".join(
            f"In {shell}:\n{line}\n" if shell else f"{line}\n" for shell, line in lines
        ),
        SCRIPT: screen["python"],
        "steps.txt": "".join(f"{number}. {step}\n" for number, step in enumerate(steps, 1)),
    }


def _archive(run: Run) -> IO[bytes]:
    """The command and the script run where it is unpacked, and write beside these results."""
    file = TemporaryFile()  # noqa: SIM115 (the response closes it)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        texts = {name: text for name, text in _texts(run).items() if text}
        for name, text in texts.items():
            archive.writestr(f"_{name}" if name == run.table.name else name, text)
        archive.write(run.table.file, run.table.name)
        for path in sorted(run.results.rglob("[!.]*")):
            name = path.relative_to(run.folder).as_posix()
            if "/new-" not in name:  # which is still being written
                archive.write(path, name)
    file.seek(0)
    return file
