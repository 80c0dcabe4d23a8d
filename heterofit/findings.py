"""What a diagnostic returns, and how its remedy is spelt for the way by which the user came.

Only the modules named ``wording`` make findings. Each of their functions is one kind: its name is
the code, and its arguments are the facts.
"""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from types import FrameType
from typing import Any, Literal, NamedTuple, ParamSpec

from heterofit.errors import FitWarning, silenced
from heterofit.runtime import shell

Severity = Literal["serious", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = ("serious", "warning", "note")
Stage = Literal["read", "model", "fit", "sample", "door", "switch", "formula", "edit"]
Options = Mapping[str, Any]
P = ParamSpec("P")

_PACKAGES = ("heterofit", "frequentist", "bayesmodels", "comparisons")
ABOUT = {
    "bayes": "Bayesian fit",
    "day_to_day": "From day to day",
    "given": "In given",
}


@dataclass(frozen=True, repr=False)
class Remedy:
    """One thing to do about a finding. It prints as keywords in Python, and as flags in a shell."""

    stage: Stage
    """What takes the options: ``"read"`` (``read_table``), ``"model"``, ``"fit"``, ``"sample"``
    (``bayesmodels.fit``) or ``"door"``. A front door takes the model's too. ``"switch"`` leaves a
    formula for the front door; ``"formula"`` and ``"edit"`` are changes to make by hand."""
    _opening: str
    options: Options = field(default_factory=dict)
    """By keyword. Each replaces the earlier value, but ``missing`` adds to it."""
    _ending: str = ""
    style: Literal["keywords", "flags"] = "keywords"
    """How its options are spelt."""

    def __str__(self) -> str:
        opening, options = self._opening, spelt(self)
        if self.stage == "switch":
            door = f"Use frequentist.{opening}"
            opening = (
                "Drop --formula and its flags, and name the columns"
                if self.style == "flags"
                else door
            )
            opening += " with" if options else ""
        return f"{opening} {options}".rstrip() + f"{self._ending}."

    def __repr__(self) -> str:
        return f"<Remedy: {self}>"


def spelt(remedy: Remedy) -> str:
    """Its options, as the user would type them."""
    if remedy.style == "flags":
        return " ".join(_flag(name, value) for name, value in remedy.options.items())
    return ", ".join(f"{name}={value!r}" for name, value in remedy.options.items())


def _flag(name: str, value: Any) -> str:
    flag = f"--{name.replace('_', '-')}"
    if value is True:
        return flag
    if value is None:
        return f"and no {flag}"
    return " ".join(f"{flag} {shell.argument(text)}" for text in flag_texts(value))


def flag_texts(value: Any) -> list[str]:
    """A keyword's value as the command takes it: a text for each time that the flag is given."""
    if isinstance(value, Mapping):
        return [f"{flag_list([column])}={flag_list(codes)}" for column, codes in value.items()]
    if isinstance(value, range):
        return [f"{value[0]}-{value[-1]}"]
    return [flag_list(value) if isinstance(value, list) else str(value)]


def flag_list(entries: Iterable[Any]) -> str:
    """As the command takes a list. An entry that is itself one is the path to a cell."""
    texts = (":".join(entry) if isinstance(entry, list) else str(entry) for entry in entries)
    return ",".join(
        '"{}"'.format(text.replace('"', '""')) if set(',"=') & set(text) else text for text in texts
    )


@dataclass(frozen=True, repr=False)
class Finding:
    """Something that a check of the data or of a fit has found. It prints as its note."""

    code: str
    """The kind, such as ``"stray_values"``. A program should test this, not the words."""
    severity: Severity
    """``"serious"``: the answer may well be wrong. ``"warning"``: check it before you rely on it.
    ``"note"``: for the record."""
    facts: Mapping[str, Any] = field(hash=False)
    """The names and figures in the sentence, as plain values."""
    sentence: str = field(compare=False)
    remedies: tuple[Remedy, ...] = field(default=(), compare=False)
    """Those that your route and your data allow, the best first."""
    about: tuple[str, ...] = ()
    """Which fit, where there are several: ``"bayes"``, ``"day_to_day"`` or an analyte."""
    _caution: str = field(default="", compare=False)

    @property
    def remedy(self) -> Remedy | None:
        """The first of the remedies."""
        return next(iter(self.remedies), None)

    @property
    def advice(self) -> str:
        """That remedy in words; or, without one, how to read the result."""
        return str(self.remedy or self._caution)

    def __str__(self) -> str:
        others = [f"Or {text[0].lower()}{text[1:]}" for text in map(str, self.remedies[1:])]
        return " ".join([said(self), *others])

    def __repr__(self) -> str:
        return f"<Finding {self.code} ({self.severity}): {self}>"


def statement(found: Finding) -> str:
    """The sentence, after the fit that it is about."""
    return ": ".join([*(ABOUT.get(name, name) for name in found.about), found.sentence])


def said(found: Finding) -> str:
    """With one thing to do."""
    return f"{statement(found)} {found.advice}".strip()


def notes_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(map(str, findings))


def about(name: str, findings: Iterable[Finding]) -> list[Finding]:
    return [replace(found, about=(name, *found.about)) for found in findings]


class Advised(NamedTuple):
    """What a wording function returns if something can be done."""

    sentence: str
    remedies: list[Remedy]
    caution: str = ""
    """For where none of them can be followed."""


class Cautioned(NamedTuple):
    """What it returns if the result can only be read with care."""

    sentence: str
    caution: str


def finding(
    severity: Severity,
) -> Callable[[Callable[P, str | Advised | Cautioned]], Callable[P, Finding]]:
    """Make a kind of finding of its wording. Keyword-only arguments serve the remedies alone."""

    def decorate(word: Callable[P, str | Advised | Cautioned]) -> Callable[P, Finding]:
        parameters = inspect.signature(word).parameters.values()
        names = [p.name for p in parameters if p.kind is not p.KEYWORD_ONLY]

        @functools.wraps(word)
        def make(*arguments: P.args, **keywords: P.kwargs) -> Finding:
            given = dict(zip(names, arguments, strict=False)) | keywords
            facts = {name: _plain(given[name]) for name in names if name in given}
            words = word(*arguments, **keywords)
            sentence, caution = (words, "") if isinstance(words, str) else (words[0], words.caution)
            remedies = words.remedies if isinstance(words, Advised) else []
            remedies = [replace(remedy, options=_plain(remedy.options)) for remedy in remedies]
            return Finding(word.__name__, severity, facts, sentence, (*remedies,), (), caution)

        return make

    return decorate


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Route:
    """How the user asked for the analysis. By default, with a model in Python."""

    door: frozenset[str] | None = None
    """The keywords of the front door, if they came by one."""
    flags: frozenset[str] | None = None
    """The keywords that the command has flags for, if they came by that."""

    def takes(self, remedy: Remedy) -> bool:
        keywords = {name for name, value in remedy.options.items() if value is not None}
        if remedy.stage in ("switch", "formula"):
            keywords.add("formula")
        if self.flags is not None and not keywords <= self.flags:
            return False
        if self.door is None:
            return remedy.stage != "door"
        if remedy.stage in ("model", "door"):
            return keywords <= self.door
        if remedy.stage == "formula":
            return "membership" in self.door
        return remedy.stage not in ("fit", "switch")

    def spelling(self, remedy: Remedy) -> Remedy:
        """An option that the command has no flag for cannot have been given, nor need undoing."""
        if self.flags is None:
            return replace(remedy, style="keywords")
        options = {name: value for name, value in remedy.options.items() if name in self.flags}
        return replace(remedy, options=options, style="flags")


def routed(
    findings: Iterable[Finding],
    route: Route,
    tried: Callable[[Remedy], Remedy | None] = lambda remedy: remedy,
) -> tuple[Finding, ...]:
    """With the remedies that the route takes and that pass a trial, spelt for it."""

    def remedies(found: Finding) -> tuple[Remedy, ...]:
        passed = filter(None, map(tried, filter(route.takes, found.remedies)))
        return tuple(map(route.spelling, passed))

    return tuple(replace(found, remedies=remedies(found)) for found in findings)


def warn(findings: Iterable[Finding]) -> None:
    """Raise each as a warning that points at the user's own line."""
    if (unsaid := silenced()) is not None:
        unsaid.extend(findings)
        return
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_back and _is_ours(frame):
        frame, depth = frame.f_back, depth + 1
    for found in findings:
        warning = FitWarning(str(found))
        warning.finding = found
        warnings.warn(warning, stacklevel=depth)


def _is_ours(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").split(".")[0] in _PACKAGES
