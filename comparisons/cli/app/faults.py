"""The field that an error is about. The library's messages name the flag, column or entry."""

import re
from collections.abc import Iterator

from comparisons.cli.app.questions import MODEL, PAPER, Field, Options
from comparisons.cli.app.steps import IN_FORMULA, Request, entries

_FORMULAS = "formula", "scale", "sd", "skew", "tails", "shared", "membership"
_OPENINGS = {
    "exclude_rows": r"Cannot exclude row",
    "exclude": r"Cannot exclude (?!row)",
}


def at_fault(request: Request, message: str, kind: str = "") -> str:
    """The first that the message names; or none, as an empty name."""
    question, options = request.question, request.options
    fields = {own.name: own for own in question.in_use(options)}
    if "formula" in fields and "formula" in options:
        fields = {k: own for k, own in fields.items() if k not in IN_FORMULA[question.name]}
    if kind == "FormulaError":
        quoted = (name for name in _FORMULAS if name in fields and name in options)
        usual = "formula" if options.get(MODEL.name) == PAPER else "membership"
        found = [name for name in quoted if options[name] in message]
        return max(found, key=lambda name: len(options[name]), default=usual)
    if message.startswith("Name the columns"):  # so it is one that is empty
        fields = {name: own for name, own in fields.items() if name not in options}
    for name, own in reversed(fields.items()):  # a column in two roles is the later one's fault
        if own.names_columns and any(message.count(repr(k)) > 1 for k in _entries(own, options)):
            return name
    mentions = [
        (sign.start(), place, name)
        for place, (name, own) in enumerate(fields.items())
        for pattern in _signs(own, options)
        if (sign := re.search(pattern, message))
    ]
    return min(mentions, default=(0, 0, ""))[2]


def _signs(own: Field, options: Options) -> Iterator[str]:
    name = own.name
    yield rf"(?<!^With ){own.flag}(?![\w-])"
    yield rf"\b{name}=|^{name}\b(?!,)"
    if name not in options or own.kind == "choice":
        return
    if name in _OPENINGS:
        yield f"^{_OPENINGS[name]}"
    if not own.names_columns:
        yield rf"\b{name}\b"
    for text in map(re.escape, _entries(own, options)):
        yield rf"'{text}'|(?<![\w.-]){text}(?![\w-])" if own.names_columns else f"'{text}'"


def _entries(own: Field, options: Options) -> list[str]:
    text = options.get(own.name, "")
    if own.name in _FORMULAS:
        return [name.strip("`") for name in re.findall(r"`[^`]+`|[^\W\d][\w.]*", text)]
    return [text] if own.kind == "column" and text else entries(options, own.name)
