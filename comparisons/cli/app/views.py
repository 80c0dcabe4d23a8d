"""The pages. Each has an address of its own, and is made from the shelf when it is asked for."""

import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import lru_cache, partial
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

import flask
import jinja2
from flask import Blueprint, abort, redirect, render_template, request, send_file, url_for
from flask.typing import ResponseReturnValue as Answer
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from comparisons.cli.app import downloads, forms, looking, questions, scoring, shelf
from comparisons.cli.app.faults import at_fault
from comparisons.cli.app.guessing import likely_question
from comparisons.cli.app.looking import Look
from comparisons.cli.app.questions import EXAMPLES, QUESTIONS, Options, Question
from comparisons.cli.app.runs import Runs
from comparisons.cli.app.shelf import Run, Shelf, Table
from comparisons.cli.app.steps import Request, Step
from comparisons.cli.app.workers import Failed, Pool
from comparisons.outputs.folder import REPORT
from heterofit import __version__, limits
from heterofit.errors import ArgumentError, InputError, counted, listing

MOST_BYTES = limits.MOST_BYTES + 10**6
"""Of a request, which wraps its file."""
_SEE_OTHER, _REFUSED = 303, 422
T = TypeVar("T")
pages = Blueprint("pages", __name__)


@dataclass
class Desk:
    """What all requests share."""

    shelf: Shelf
    runs: Runs = field(default_factory=Runs)
    readers: Pool = field(default_factory=lambda: Pool((looking.warm_up,), kept=1))
    """For quick work, which need not wait for a fit."""

    def __post_init__(self) -> None:
        self._looked = lru_cache(32)(self._look)

    def prepare(self) -> None:
        self.readers.prepare()
        self.runs.prepare()

    def close(self) -> None:
        self.readers.close()
        self.runs.close()

    def look(self, table: Table, question: Question | None, options: Options) -> Look:
        reading = tuple(forms.reading(options).items())
        try:
            plain = self._looked(table.file, reading, (), ())
            ids, responses = forms.roles(question, options) if question else ((), ())
            # The roles change only these, and a large file is slow to read again.
            ids = tuple(
                own.name for own in plain.columns if own.name in ids and own.typed and not own.whole
            )
            responses = responses if options.get("missing") else ()
            return self._looked(table.file, reading, ids, responses)
        except Failed as error:
            return Look([], error.message)

    def _look(self, file: Path, reading: Any, *roles: tuple[str, ...]) -> Look:
        return self.readers.call(partial(looking.look, file, dict(reading), *roles))


def site(shared: Desk) -> flask.Flask:
    app = flask.Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = MOST_BYTES
    app.extensions["desk"] = shared
    app.jinja_options = {
        "trim_blocks": True,
        "lstrip_blocks": True,
        "undefined": jinja2.StrictUndefined,
    }
    app.jinja_env.globals.update(
        questions=questions,
        version=__version__,
        counted=counted,
        listing=listing,
        most_bytes=limits.MOST_BYTES,
    )
    app.register_blueprint(pages)
    return app


def _desk() -> Desk:
    return flask.current_app.extensions["desk"]


def _found(thing: T | None) -> T:
    return abort(404) if thing is None else thing


def _table(table: str) -> Table:
    return _found(_desk().shelf.table(table))


def _run(table: str, run: str) -> Run:
    return _found(_table(table).run(run))


def _to(run: Run, **more: Any) -> Answer:
    return redirect(url_for(".analysis", table=run.table.id, run=run.id, **more), _SEE_OTHER)


@pages.after_request
def _fresh(response: flask.Response) -> flask.Response:
    response.headers["Cache-Control"] = "no-store"
    return response


@pages.app_errorhandler(HTTPException)
def _trouble(error: HTTPException) -> Answer:
    if isinstance(error, RequestEntityTooLarge):
        try:
            limits.check_bytes(request.content_length or 0, "The file")
        except InputError as cause:
            return home(str(cause))
    gone = "There is nothing at this address. It may have been deleted."
    message = gone if error.code == 404 else error.description
    return render_template("trouble.html", message=message), error.code or 500


@pages.errorhandler(InputError)
def _refused(error: InputError) -> Answer:
    return render_template("trouble.html", message=str(error)), _REFUSED


@pages.get("/")
def home(error: str = "") -> Answer:
    desk = _desk()
    kept = [
        (table, [(run, own) for run in table.runs() if (own := desk.runs.state(run)) != "refused"])
        for table in desk.shelf.tables()
    ]
    page = render_template("home.html", kept=kept, error=error, folder=desk.shelf.folder)
    return page, _REFUSED if error else 200


def _uploaded() -> tuple[str, Any]:
    """The script sends only the name and size of a file that is too large."""
    if (size := request.form.get("size", type=int)) is not None:
        limits.check_bytes(size, request.form.get("name", "The file"))
    if not (file := request.files.get("file")):
        raise ArgumentError("Choose a file.")
    return str(file.filename), file.stream


@pages.post("/tables")
def add() -> Answer:
    if (name := request.form.get("example")) is None:
        try:
            table = _desk().shelf.add(*_uploaded())
        except InputError as error:
            return home(str(error))
        return redirect(url_for(".form", table=table.id), _SEE_OTHER)
    _found(EXAMPLES.get(name))
    with resources.files("heterofit").joinpath("data", f"{name}.csv").open("rb") as file:
        table = _desk().shelf.add(f"{name}.csv", file)
    return redirect(url_for(".form", table=table.id, example=name), _SEE_OTHER)


@pages.post("/tables/<table>/delete")
def delete(table: str) -> Answer:
    _desk().runs.end(own := _table(table))
    own.delete()
    return redirect(url_for(".home"), _SEE_OTHER)


def _asked(table: Table, sent: Any) -> tuple[Question | None, Options, Run | None]:
    """From the form itself, an example, or the analysis that is being changed."""
    earlier = table.run(sent.get("earlier", ""))
    if question := QUESTIONS.get(sent.get("question", "")):
        options = forms.options_of(question, sent)
        if (other := QUESTIONS.get(sent.get("switch", ""), question)) is not question:
            return other, forms.for_another_question(options), None
        return question, options, earlier
    if example := EXAMPLES.get(sent.get("example", "")):
        return QUESTIONS[example.question], {"title": example.title} | example.options, None
    if earlier is not None:
        return earlier.request.question, earlier.request.options, earlier
    return None, forms.reading(forms.options_of(QUESTIONS["growth"], sent)), None


@pages.get("/tables/<table>")
def form(table: str) -> Answer:
    desk, own = _desk(), _table(table)
    question, options, earlier = _asked(own, request.args)
    look = desk.look(own, None, options)
    if question is None and not look.error:
        question = QUESTIONS[likely_question(look)]
    reopened = earlier if "question" not in request.args else None
    errors = {}
    if question is not None:
        options = options if reopened else forms.with_columns(question, options, look)
        look = desk.look(own, question, options)
    if look.error:
        place = at_fault(Request("growth", forms.reading(options)), look.error)
        errors[place if place in (own.name for own in questions.READING) else "file"] = look.error
    elif reopened and (ended := reopened.outcome).get("kind"):
        errors[at_fault(reopened.request, ended["message"], ended["kind"])] = ended["message"]
    return render_template(
        "form.html",
        table=own,
        look=look,
        question=question or QUESTIONS["growth"],
        asks=question is not None,
        options=options,
        errors=errors,
        earlier=earlier,
        chosen=partial(forms.chosen, question or QUESTIONS["growth"], options),
        scales=forms.scales(question, options, look) if question else [],
        most_columns=looking.COLUMNS,
    )


@pages.post("/tables/<table>/orders")
def orders(table: str) -> Answer:
    """The part of the form that changes with the items."""
    question, options, _ = _asked(own := _table(table), request.form)
    # What is ticked as no answer must stay in the list, for it is in no field yet.
    look = _desk().look(own, question, options | {"missing": request.form.get("missing", "")})
    scales = forms.scales(_found(question), options, look, forms.ticked_absent(request.form))
    return render_template("orders.html", scales=scales)


@pages.post("/tables/<table>")
def start(table: str) -> Answer:
    question, options, earlier = _asked(own := _table(table), request.form)
    asked = Request(_found(question).name, options)
    if earlier is not None and earlier.request.name == asked.name:
        before = earlier.request
        if earlier.outcome.get("state") == "refused":  # this mends its last step
            before = before.without(len(before.steps) - 1) if before.steps else asked
        asked = before.then(Step.between(before.options, options))
    return _to(_desk().runs.start(own, asked))


@pages.get("/tables/<table>/<run>")
def analysis(table: str, run: str, errors: dict[str, str] | None = None) -> Answer:
    runs, own = _desk().runs, _run(table, run)
    status = _status(own)  # first, so that whatever is read after it is no older
    if status["state"] == "refused":
        return redirect(url_for(".form", table=table, earlier=run), _SEE_OTHER)
    folder = shelf.child(own.folder / "scores", request.args.get("scores", ""), "scores.json")
    scores = shelf.read_record(folder / "scores.json") | {"id": folder.name} if folder else None
    return render_template(
        "analysis.html",
        run=own,
        asked=own.request,
        status=status,
        outcome={} if runs.news(own) else own.outcome,
        screen=own.screen,
        files=downloads.offered(own),
        scores=scores,
        errors=errors or {},
        typed=request.form.getlist("entry") or (scores or {}).get("typed") or [],
    ), _REFUSED if errors else 200


def _status(run: Run) -> dict[str, Any]:
    news, state = _desk().runs.news(run), _desk().runs.state(run)
    return {
        "state": state,
        "stamp": f"{state} {news and news.shown}",
        "news": news and asdict(news),
    }


@pages.get("/tables/<table>/<run>/status")
def status(table: str, run: str) -> Answer:
    return _status(_run(table, run))


@pages.post("/tables/<table>/<run>")
def act(table: str, run: str) -> Answer:
    """Cancel, follow a remedy, undo a step, or run again."""
    runs, own, sent = _desk().runs, _run(table, run), request.form
    asked = own.request
    if "remedy" in sent:
        asked = asked.then(Step(**_found(own.screen.get("steps", {}).get(sent["remedy"]))))
    elif (place := sent.get("undo", type=int)) is not None:
        asked = asked.without(place)
    if "cancel" in sent or asked != own.request:  # its posterior would only slow the next
        runs.cancel(own)
    return _to(own if "cancel" in sent else runs.start(own.table, asked))


@pages.post("/tables/<table>/<run>/scores")
def score(table: str, run: str) -> Answer:
    own, sent = _run(table, run), request.form
    fields, texts = _found(own.screen.get("newcomer") or None), sent.getlist("entry")
    engine = sent.get("engine", own.screen["engines"][0])
    if engine not in own.screen["engines"] or len(texts) not in (0, len(fields)):
        abort(400)
    folder = shelf.new_folder(own.folder / "scores")
    try:
        job: Callable[[], None] = partial(scoring.score_one, own, engine, texts, folder)
        if not texts:
            options = forms.reading(forms.options_of(own.request.question, sent))
            file = shelf.keep_file(folder, *_uploaded())
            job = partial(scoring.score_file, own, engine, file, options, folder)
        _desk().readers.call(job)
    except (Failed, InputError) as error:
        shutil.rmtree(folder, ignore_errors=True)
        return analysis(table, run, {"entry" if texts else "file": error.args[0]})
    return _to(own, scores=folder.name, _anchor="scores")


@pages.get("/tables/<table>/<run>/scores/<scores>/<any('scores.csv', 'chart.png'):name>")
def scored(table: str, run: str, scores: str, name: str) -> Answer:
    folder = _found(shelf.child(_run(table, run).folder / "scores", scores, "scores.json"))
    return flask.send_from_directory(folder, name, as_attachment=name.endswith(".csv"))


@pages.get("/tables/<table>/<run>/files/<name>")
def download(table: str, run: str, name: str) -> Answer:
    _found(downloads.offered(own := _run(table, run)).get(name))
    to_read = name == REPORT and "read" in request.args
    return send_file(downloads.content(own, name), as_attachment=not to_read, download_name=name)
