"""What is asked: a question, its first options, and each later step. And that as a command."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from comparisons.cli.app.questions import MODEL, PAPER, QUESTIONS, Options, Question
from comparisons.cli.options import own_levels, split
from comparisons.cli.tables import missing_of
from heterofit.errors import ArgumentError
from heterofit.findings import Remedy, flag_list, flag_texts
from heterofit.formula.expressions import quoted

ON = "yes"
_ADDED = "missing", "exclude", "exclude_rows"
IN_FORMULA = {
    "variance": ("value", "lab", "material"),
    "growth": ("value", "age", "by", "subject"),
    "ordinal": ("answer",),
}
"""The fields from which the paper's formula is written."""


def entries(options: Options, name: str) -> list[str]:
    """Of a list, from all its lines."""
    return [entry for line in options.get(name, "").splitlines() for entry in split(line) or []]


@dataclass(frozen=True)
class Step:
    why: str
    changes: Options = field(default_factory=dict)
    """An empty text takes an option away."""
    additions: Options = field(default_factory=dict)
    """Further lines, so that undoing one exclusion leaves the others."""

    @classmethod
    def following(cls, remedy: Remedy, why: str, question: Question, now: Options) -> "Step | None":
        """None if it must be done by hand."""
        fields, changes, additions = question.fields, {}, {}
        if remedy.stage in ("edit", "formula") or not remedy.options.keys() <= fields.keys():
            return None
        for name, value in remedy.options.items():
            if name in _ADDED and isinstance(value, list):
                known = set(entries(now, name))
                value = [own for own in value if not known >= {*(split(flag_list([own])) or [])}]
            elif fields[name].kind in ("columns", "pair") and isinstance(value, str):
                value = [value]
            if value is None or isinstance(value, bool):
                changes[name] = ON if value else ""
            elif name not in _ADDED:
                changes[name] = "\n".join(flag_texts(value)) or '""'
            elif value:
                additions[name] = "\n".join(flag_texts(value))
        changes |= {MODEL.name: ""} if remedy.stage == "switch" else {}
        changes = {name: text for name, text in changes.items() if text != now.get(name, "")}
        return cls(why, changes, additions) if changes or additions else None

    @classmethod
    def between(cls, before: Options, after: Options) -> "Step":
        names = [name for name in before | after if before.get(name) != after.get(name)]
        return cls("", {name: after.get(name, "") for name in names})

    @property
    def key(self) -> str:
        return hashlib.sha256(ascii(self).encode()).hexdigest()[:16]

    def applied(self, options: Options) -> Options:
        longer = {name: f"{options.get(name, '')}\n{own}" for name, own in self.additions.items()}
        changed = options | self.changes | longer
        return {name: text.strip() for name, text in changed.items() if text}

    def label(self, question: Question) -> str:
        said = []
        for name, text in (self.changes | self.additions).items():
            own, plain = question.fields[name], {"": "no" if question.is_switch(name) else "none"}
            shown = (plain | {'""': "none"} | dict(own.choices)).get(text, text)
            said.append(f"{own.label}: {'; '.join(shown.splitlines())}")
        return ". ".join(said)


@dataclass(frozen=True)
class Request:
    name: str
    """Of the question."""
    first: Options
    steps: Sequence[Step] = ()

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Request":
        steps = tuple(Step(**step) for step in stored["steps"])
        return cls(stored["question"], stored["options"], steps)

    def stored(self) -> dict[str, Any]:
        steps = [asdict(step) for step in self.steps]
        return {"question": self.name, "options": self.first, "steps": steps}

    @property
    def question(self) -> Question:
        return QUESTIONS[self.name]

    @property
    def options(self) -> Options:
        found = self.first
        for step in self.steps:
            found = step.applied(found)
        return found

    def then(self, step: Step) -> "Request":
        idle = step.applied(self.options) == self.options
        return self if idle else replace(self, steps=(*self.steps, step))

    def without(self, place: int) -> "Request":
        return replace(self, steps=tuple(own for k, own in enumerate(self.steps) if k != place))

    def flags(self) -> list[str]:
        """What follows the file on the command line."""
        question, options = self.question, self.options
        given = {own.name: options.get(own.name, "") for own in question.in_use(options)}
        if given.pop(MODEL.name) == PAPER:
            given["formula"] = given["formula"] or _papers_formula(question, options)
            given |= dict.fromkeys(IN_FORMULA[question.name], "")
        words = list[str]()
        for name, text in (given | _answers_only(given)).items():
            flag = question.fields[name].flag
            if text and question.is_switch(name):
                words.append(flag)
            elif text:
                lines = text.splitlines() if question.repeats(name) else [text]
                words += [word for line in lines for word in (flag, line)]
        return words


def _answers_only(options: Options) -> Options:
    """The orders without what has since been called missing."""
    codes, found = missing_of(options.get("missing", "").splitlines()).general, {}

    def kept(text: str) -> str:
        levels = split(text) or []
        return flag_list(level for level in levels if not codes.among([level]))

    if options.get("levels"):
        found["levels"] = kept(options["levels"])
    if options.get("item_levels"):
        parts = map(own_levels, options["item_levels"].splitlines())
        found["item_levels"] = "\n".join(f"{flag_list([item])}={kept(own)}" for item, own in parts)
    return found


def _papers_formula(question: Question, options: Options) -> str:
    def named(name: str) -> list[str]:
        if question.fields[name].kind != "column":
            return list(map(quoted, entries(options, name)))
        return [quoted(options[name])] if name in options else []

    def one(name: str) -> str:
        if len(found := named(name)) != 1:
            raise ArgumentError(
                f"The paper's model needs one column as {question.fields[name].flag}."
            )
        return found[0]

    if question.name == "ordinal":
        return f"{''.join(named('answer'))} ~ 1".strip()
    if question.name == "variance":
        materials = [f"C({name})" for name in named("material")] or ["1"]
        return f"{one('value')} ~ {materials[0]} + (1 | {one('lab')})"
    curve = " * ".join([f"ispline({one('age')})", *(f"C({name})" for name in named("by"))])
    return " + ".join(
        [f"{one('value')} ~ {curve}", *(f"(1 | {name})" for name in named("subject"))]
    )
