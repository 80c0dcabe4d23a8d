"""Which question a table is likely for, and its likely columns. The user sees every guess."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

from comparisons.cli.app.looking import Column, Look
from comparisons.cli.app.questions import Options
from heterofit.findings import flag_list
from heterofit.tables.codebook import is_no_answer
from heterofit.tables.names import folded

_WORDS = {
    "lab": r"lab(s|o|or|id|no)?|laborato\w+|participant|teilnehmer",
    "maker": r"site|cent(re|er)|operator|instrument|analyst|appraiser|experiment",
    "material": r"materials?|samples?|specimen|spc|level|lot|plasma|serum|part|prototype|probe",
    "day": r"day|date|tag|jour|bat|batch",
    "run": r"run",
    "analyte": r"analyte|analyt|compound|element|measurand|parameter",
    "value": r"y|values?|results?|conc\w*|measure\w*|messwert|wert|ergebnis",
    "spare": r"rep|replicate|repeat|extraction|row\w*|u|k|uncertainty|index|no|nr|unnamed",
    "age": r"ages?|alter|âge|edad|gest\w*",
    "time": r"time|days?|weeks?|months?|years|visit|wave|x",
    "sex": r"sex|gender|geschlecht|sexe?o?",
    "group": r"diet|variety|arm|group",
    "id": r"id|(subject|child|chick|patient|infant|respondent|plot|animal)(id)?",
    "site": r"site|cent(re|er)|scanner",
    "weights": r"(survey|sampling|sample) weights?|wt\w*|wgt",
    "counts": r"n|counts?|freq\w*",
    "item": r"item|question",
    "answer": r"y|answer|response|rating|score",
    "person": r"educ\w*|income|country|region|party|vote\w*|race|year|gpa|weight|location",
}
_LONGEST_NAME = 4
"""Words. A longer heading is a survey's question, whose words say nothing of its role."""
_MOST_ANSWERS = 12
_SCALES = (
    "strongly disagree|disagree|(somewhat|slightly) disagree|neutral|neither.*|undecided"
    "|(somewhat|slightly) agree|agree|strongly agree",
    "never|almost never|rarely|seldom|occasionally|sometimes|often|frequently|usually|very often"
    "|almost always|always",
    "very poor|poor|fair|average|good|very good|excellent",
    "not at all|a little|slightly|somewhat|moderately|quite a bit|very|very much|extremely",
    "none|mild|moderate|severe|very severe",
    "very low|low|medium|moderate|high|very high",
    r"very (un|dis)\w+|(un|dis)(satisf|favo|like|import)\w+|somewhat (un|dis)\w+"
    r"|neutral|neither.*|somewhat \w+|(satisf|favo|like|import)\w+|very \w+",
    "no|yes",
)
"""Each from its lowest answer to its highest."""


def _is(column: Column, *roles: str) -> bool:
    words = re.findall(r"[^\W\d_]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", column.name)))
    pattern = re.compile("|".join(_WORDS[role] for role in roles))
    return len(words) <= _LONGEST_NAME and any(map(pattern.fullmatch, [*words, " ".join(words)]))


class _Columns:
    """Each is given to one role at most."""

    def __init__(self, look: Look) -> None:
        self.free = [column for column in look.columns if column.distinct > 1]

    def take(self, *roles: str, suits: Callable[[Column], bool] = lambda _: True) -> list[Column]:
        """The first that is named for the first role that has one."""
        for role in roles:
            if found := [own for own in self.free if _is(own, role) and suits(own)][:1]:
                self.free.remove(found[0])
                return found
        return []

    def measurements(self) -> list[Column]:
        if named := self.take("value", suits=_is_numeric):
            return named
        others = "spare", "id", "weights", "sex", "run", "day"
        found = [own for own in self.free if own.numeric and not _is(own, *others)]
        return [own for own in found if not own.whole or own.distinct > _MOST_ANSWERS] or found


def _is_numeric(column: Column) -> bool:
    return column.numeric


def _repeats(column: Column) -> bool:
    return column.distinct < column.filled


def _is_label(column: Column) -> bool:
    return column.is_label


def _options(lists: Collection[str], **chosen: Sequence[Column]) -> Options:
    names = {role: [own.name for own in found] for role, found in chosen.items() if found}
    return {role: flag_list(own) if role in lists else own[0] for role, own in names.items()}


def _labs(look: Look) -> Options:
    columns = _Columns(look)
    lab = columns.take("lab", "maker")
    material, analyte = (columns.take(role, suits=_is_label) for role in ("material", "analyte"))
    day, cells = list[Column](), 1
    for own in (*lab, *material, *analyte):
        cells *= own.distinct
    for role in ("day", "run"):  # one that only numbers the replicates is no level
        for own in columns.take(role, suits=_is_label):
            if role == "day" or 1.5 * cells * own.distinct <= look.rows:
                day, cells = [*day, own], cells * own.distinct
    values = columns.measurements()
    labels = [own for own in columns.free if not own.numeric]
    lab = lab or labels[:1]
    # Text that every lab has each value of says what was measured, whatever it is called.
    measured = [own for own in labels if lab and (lab[0].name, own.name) in look.crossed]
    measured = [own for own in measured if not _is(own, "spare", "maker", "run", "day")]
    material, measured = (material, measured) if material else (measured[:1], measured[1:])
    analyte = analyte or measured[:1]
    found = _options(
        ("value", "day"), value=values, lab=lab, material=material, day=day, analyte=analyte
    )
    if len({re.sub(r"[\W\d_]+|\b\w$", "", own.name) for own in values}) > 1:
        found["columns"] = "analytes" if material or (lab and _repeats(lab[0])) else "materials"
    return found


def _charts(look: Look) -> Options:
    columns = _Columns(look)
    age = columns.take("age", "time", suits=_is_numeric)
    weights = columns.take("weights", suits=_is_numeric)
    subject, site = columns.take("id", suits=_repeats), columns.take("site", suits=_is_label)
    by = columns.take("sex", "group", suits=lambda own: own.distinct <= 4)
    values = columns.measurements()
    if not age and values[1:]:
        age, values = values[:1], values[1:]
    return _options(
        ("by",), value=values, age=age, by=by, subject=subject, site=site, weights=weights
    )


def _surveys(look: Look) -> Options:
    columns = _Columns(look)
    weights = columns.take("weights", suits=_is_numeric)
    counts = columns.take("counts", suits=lambda own: own.whole and own.name.isalpha())
    items = _items(columns.free)
    if who := columns.take("id", suits=_repeats):
        item, answer = columns.take("item", "time"), columns.take("answer", suits=_is_item)
        if item and answer:
            return _options((), subject=who, item=item, answer=answer, weights=weights)
    return _options(("items",), items=items, counts=counts, weights=weights)


def _is_item(column: Column) -> bool:
    return column.is_label and 2 <= len(column.answers) <= _MOST_ANSWERS


def _items(columns: Iterable[Column]) -> list[Column]:
    """The run of neighbours on one scale that holds the most; or else all that could be items."""
    about = "age", "sex", "id", "person", "time", "maker", "run", "weights"
    able = [own for own in columns if _is_item(own) and not _is(own, *about)]
    runs = list[list[Column]]()
    for own in able:
        before, answers = set(runs[-1][-1].answers if runs else ()), set(own.answers)
        if 2 * len(before & answers) > min(len(before), len(answers)) > 0:
            runs[-1].append(own)
        else:
            runs.append([own])
    best = max(runs, key=lambda run: sum(min(len(own.answers), 5) for own in run), default=[])
    return best if len(best) >= 3 else able


def likely_columns(question: str, look: Look) -> Options:
    return {"variance": _labs, "growth": _charts, "ordinal": _surveys}[question](look)


def likely_question(look: Look) -> str:
    def has(*roles: str) -> bool:
        return any(_is(own, *roles) for own in look.columns)

    survey, items = _surveys(look), _items(look.columns)
    measured = [own for own in _Columns(look).measurements() if not _is_item(own)]
    measured = [own for own in measured if not _is(own, "age", "time", "counts", "person")]
    if has("lab"):
        return "variance"
    if "answer" in survey or (len(items) >= 3 and len(items) > 3 * len(measured)):
        return "ordinal"
    return "variance" if has("maker", "material") and not has("age") else "growth"


def likely_order(answers: Sequence[str]) -> list[str]:
    """That of a well-known scale, without any that mean no answer. Empty if it is not known."""
    # "Not sure" is as often the middle of a scale as no answer, so only the user can place it.
    real = [own for own in answers if not is_no_answer(own) or "sure" in folded(own)]
    for scale in _SCALES:
        steps = re.split(r"\|(?![^(]*\))", scale)
        places = {_place(own, steps): own for own in real}
        if -1 not in places and len(places) == len(real) > 1:
            return [places[place] for place in sorted(places)]
    return []


def _place(answer: str, steps: Sequence[str]) -> int:
    plain = folded(answer).rstrip(".")
    return next((k for k, step in enumerate(steps) if re.fullmatch(step, plain)), -1)
