"""Between a browser's form and the options: what was sent, and what the next form should show."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from comparisons.cli.app.guessing import likely_columns, likely_order
from comparisons.cli.app.looking import Column, Look
from comparisons.cli.app.questions import READING, RUNNING, Options, Question
from comparisons.cli.app.steps import ON, entries
from comparisons.cli.options import own_levels, split
from heterofit.findings import flag_list
from heterofit.tables.names import skeleton

_IDS = "lab", "material", "day", "analyte", "by", "subject", "site", "item", "strata", "psu"
_RESPONSES = "value", "items", "answer"


class Sent(Protocol):
    def getlist(self, key: str) -> list[str]: ...


@dataclass(frozen=True)
class Scale:
    """Some items whose answers are the same words."""

    items: list[str]
    answers: list[str]
    settled: bool
    """Whether that is their order, and not just the alphabet's."""
    absent: Collection[str] = ()
    """Those that are to be ticked as no answer."""


def options_of(question: Question, sent: Sent) -> Options:
    found = {}
    for name, own in question.fields.items():
        given = [text for text in sent.getlist(name) if text.strip()]
        if own.kind in ("columns", "pair"):
            found[name] = flag_list(dict.fromkeys(given))
        elif given and question.is_switch(name):
            found[name] = ON
        elif given and (own.kind != "choice" or given[0] in own.choices):
            lines = filter(None, map(str.strip, given[0].splitlines()))
            found[name] = ("\n" if question.repeats(name) else " ").join(lines)
    if "levels" in question.fields and sent.getlist("scale"):
        found |= _orders(sent)
    if absent := ticked_absent(sent):
        found["missing"] = f"{found.get('missing', '')}\n{flag_list(absent)}".strip()
    return {name: text for name, text in found.items() if text}


def ticked_absent(sent: Sent) -> list[str]:
    ticked = (word for own in sent.getlist("scale") for word in sent.getlist(f"scale-{own}-absent"))
    return list(dict.fromkeys(ticked))


def _orders(sent: Sent) -> Options:
    """One scale is the common ``levels``, unless other items stand beside it."""
    lines, absent = list[str](), ticked_absent(sent)
    for scale in (f"scale-{number}" for number in sent.getlist("scale")):
        order = flag_list(word for word in sent.getlist(f"{scale}-answer") if word not in absent)
        items = sent.getlist(f"{scale}-item") if sent.getlist(f"{scale}-settled") else []
        if set(items) == {*sent.getlist("items"), *filter(None, sent.getlist("answer"))}:
            return {"levels": order}
        lines += [f"{flag_list([item])}={order}" for item in items]
    return {"item_levels": "\n".join(lines)}


def chosen(question: Question, options: Options, name: str) -> list[str]:
    """The columns that a field names."""
    if name not in question.fields or name not in options:
        return []
    return [options[name]] if question.fields[name].kind == "column" else entries(options, name)


def reading(options: Options) -> Options:
    return {own.name: options[own.name] for own in READING if options.get(own.name)}


def roles(question: Question, options: Options) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns that are to be read as names, and those in which every code is missing."""
    ids, responses = (
        tuple(column for name in names for column in chosen(question, options, name))
        for names in (_IDS, _RESPONSES)
    )
    return ids, responses


def for_another_question(options: Options) -> Options:
    return {own.name: options[own.name] for own in (*READING, *RUNNING) if own.name in options}


def with_columns(question: Question, options: Options, look: Look) -> Options:
    """The likely ones, unless the user has chosen some that the table has."""
    fields = [name for name, own in question.fields.items() if own.names_columns]
    named = {column for name in fields for column in chosen(question, options, name)}
    if look.error or (named and named <= {column.name for column in look.columns}):
        return options
    rest = {name: text for name, text in options.items() if name not in (*fields, "columns")}
    return likely_columns(question.name, look) | rest


def scales(
    question: Question, options: Options, look: Look, absent: Sequence[str] = ()
) -> list[Scale]:
    """In the user's order if they have given one, and otherwise in the likely one."""
    if "levels" not in question.fields:
        return []
    names = {*chosen(question, options, "items"), *chosen(question, options, "answer")}
    worded = [own for own in look.columns if own.name in names and own.in_words]
    given = dict(map(own_levels, options.get("item_levels", "").splitlines()))
    found = []
    for items, answers in _sharing(worded):
        order = next((given[item] for item in items if item in given), options.get("levels", ""))
        places = {skeleton(word): k for k, word in enumerate([*(split(order) or []), *absent])}
        if all(skeleton(word) in places for word in answers):
            answers.sort(key=lambda word: places[skeleton(word)])
            found.append(Scale(items, answers, True, absent))
        elif ranked := likely_order(answers):
            rest = [word for word in answers if word not in ranked]
            found.append(Scale(items, ranked + rest, True, rest))
        else:
            found.append(Scale(items, answers, False, absent))
    return found


def _sharing(columns: list[Column]) -> Iterator[tuple[list[str], list[str]]]:
    """Items share a scale if most of the words of one are among the other's."""
    groups = list[tuple[list[str], dict[str, str]]]()
    for column in columns:
        own = {skeleton(word): word for word in column.answers}
        for items, words in groups:
            if 2 * len(own.keys() & words.keys()) > min(len(own), len(words)):
                items.append(column.name)
                words.update(own | words)
                break
        else:
            groups.append(([column.name], own))
    return ((items, list(words.values())) for items, words in groups)
