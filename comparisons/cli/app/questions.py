"""The three questions, and the fields of each. A field is a flag of that question's command."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from typer import Typer
from typer.main import get_command

from comparisons.cli import analyses
from heterofit.numerics.splines import SMOOTH_SHAPES

Options = dict[str, str]
"""By field, the text of its flag. A flag that is repeated has a line for each time."""
Kind = Literal["text", "column", "columns", "pair", "choice", "order"]
DOOR, PAPER = "door", "paper"


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    kind: Kind = "text"
    hint: str | None = None
    """By default, the flag's help."""
    only: str = ""
    """The one kind of model that takes it, if the other does not."""
    choices: Mapping[str, str] = field(default_factory=dict)
    """Their labels, by value. The first is the default."""

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    @property
    def names_columns(self) -> bool:
        return self.kind in ("column", "columns", "pair")


def _choice(name: str, label: str, default: str, *values: str, **more: Any) -> Field:
    choices = {"": default} | {value: value.replace("_", " ") for value in values}
    return Field(name, label, "choice", choices=choices, **{"hint": ""} | more)


@dataclass(frozen=True)
class Question:
    name: str
    """That of its command."""
    title: str
    about: str
    main: Sequence[Field]
    more: Sequence[Field]
    paper: str
    own: Sequence[Field]
    """For the paper's model, or another formula."""

    @cached_property
    def command(self) -> Any:
        alone = Typer(add_completion=False)
        alone.command()(getattr(analyses, self.name))
        return get_command(alone)

    @cached_property
    def fields(self) -> dict[str, Field]:
        groups = READING, self.main, self.more, [MODEL], self.own, RUNNING
        return {own.name: own for group in groups for own in group}

    def parameter(self, name: str) -> Any:
        """The command's own record of a flag; None for a field that is not one."""
        flag = self.fields[name].flag
        return next((own for own in self.command.params if flag in own.opts), None)

    def hint(self, own: Field) -> str:
        return self.parameter(own.name).help if own.hint is None else own.hint

    def is_switch(self, name: str) -> bool:
        return bool((flag := self.parameter(name)) and flag.is_flag)

    def repeats(self, name: str) -> bool:
        return bool((flag := self.parameter(name)) and flag.multiple)

    def in_use(self, options: Options) -> Iterator[Field]:
        model = options.get(MODEL.name, DOOR)
        return (own for own in self.fields.values() if own.only in ("", model))


READING = (
    Field("sheet", "Sheet", hint=""),
    Field("header", "Header row", hint="The line that names the columns."),
    Field("missing", "Missing codes", hint="Such as 99,Refused; or on its own line, age=999."),
    Field("encoding", "Encoding", hint="Such as cp1251."),
    Field("delimiter", "Delimiter", hint="Such as ; or tab."),
    Field(
        "decimal", "Decimal mark", "choice", "", choices={"": "Found", ".": "Point", ",": "Comma"}
    ),
)
MODEL = Field(
    "model",
    "Model",
    "choice",
    "",
    choices={"": "Chosen from the data", PAPER: "The paper's, or my own"},
)
_ENGINES = {"": "Both", "frequentist": "Frequentist only", "bayes": "Bayesian only"}
RUNNING = (
    Field("title", "Title", hint=""),
    Field("units", "Units", hint="Such as mg/kg; and on its own line, age=years."),
    Field("engine", "Engines", "choice", "", choices=_ENGINES),
    Field("seed", "Seed"),
    Field("bootstrap", "Bootstrap refits", hint="For the frequentist intervals, such as 500."),
    Field("draws", "Draws"),
    Field("chains", "Chains"),
    Field("target_accept", "Target acceptance"),
)
_FORMULA = "Leave it empty for the paper's model of the columns above, or write one, such as"
_ROWS = Field("exclude_rows", "Leave out rows", hint="Such as 7,8, as they are numbered above.")
_DESIGN = (
    Field("weights", "Survey weights", "column", ""),
    Field("strata", "Strata", "column", ""),
    Field("psu", "Sampling clusters", "column", "Such as schools."),
)
_SIDE_BY_SIDE = "replicates", "materials", "analytes"
_IF_SEVERAL = "If you ticked several measurements."
_SHAPES = [shape for shape in SMOOTH_SHAPES if shape != "free"]

_LABS = Question(
    "variance",
    "Which labs are biased, or scatter?",
    "A ring test, or a precision study",
    [
        Field("value", "Measurements", "columns", "One column, or several side by side."),
        Field("lab", "Lab", "column", "Who made them. For one lab, give only the day."),
        Field("material", "Material", "column", "What was measured, if there are several."),
        Field("day", "Day", "pair", "Or batch; and then any runs within it.", DOOR),
        Field("analyte", "Analyte", "column", "Each gets a ring test of its own.", DOOR),
        _choice("columns", "Side by side are", *_SIDE_BY_SIDE, hint=_IF_SEVERAL, only=DOOR),
    ],
    [
        Field("exclude", "Leave out", hint="Labs, such as L4; or a lab's material, as L2:S5."),
        _ROWS,
        Field("limits", "Limits"),
        Field("resolution", "Resolution"),
        _choice("errors", "Errors", "The default", "normal", "t"),
        Field("assigned", "Assigned value", only=DOOR),
        Field("assigned_uncertainty", "Its uncertainty", hint="A standard one.", only=DOOR),
        Field("sigma_pt", "SD for z-scores", hint="Like the assigned value; or 5%.", only=DOOR),
        Field("uncertainty", "Labs' uncertainties", "pair", "Standard; then expanded.", DOOR),
        _choice("fusion", "Prior on the groups", "mixture", "mcp", "laplace"),
        Field("stability", "Stability", hint="Check the groups without each lab in turn."),
    ],
    "Wang and Zhang (2024)",
    [
        Field("formula", "Formula", hint=f"{_FORMULA} log(y) ~ C(m) + (1 | lab).", only=PAPER),
        _choice("method", "Method", "admm, the paper's", "icl", "calibrated", only=PAPER),
        _choice("penalty", "Penalty, for admm", "mcp", "scad", "l1", only=PAPER),
        _choice("test", "Test, for calibrated", "simulation", "permutation", only=PAPER),
        Field("groups", "Groups", only=PAPER),
        Field("scale", "Scale", only=PAPER),
        Field("replicates_only", "Replicates only", only=PAPER),
        Field("relative", "Relative SDs", only=PAPER),
    ],
)
_CHARTS = Question(
    "growth",
    "What is normal at this age?",
    "A centile chart, or reference limits",
    [
        Field("value", "Measurement", "column", ""),
        Field("age", "Age", "column"),
        Field("by", "A chart for each", "columns", "Such as sex."),
        Field("subject", "Who was measured", "column", "If some were measured more than once."),
    ],
    [
        Field("centiles", "Centiles", hint="3,10,50,90,97; or for reference limits, 2.5,97.5."),
        Field("site", "Site", "column", only=DOOR),
        Field("covariates", "Covariates", "columns", only=DOOR),
        _choice("shape", "Shape of the median", "free", *_SHAPES, only=DOOR),
        Field("families", "Families", only=DOOR),
        _choice("slips", "Values that look like slips", "leave out", "keep", only=DOOR),
        _ROWS,
        Field("limits", "Limits"),
        Field("resolution", "Resolution"),
        *_DESIGN,
    ],
    "Jiao et al. (2024)",
    [
        Field("formula", "Formula", hint=f"{_FORMULA} y ~ smooth(age) + (1 | id).", only=PAPER),
        Field("sd", "SD", only=PAPER),
        _choice("family", "Family", "normal", "bccg", "bct", "bcpe", "shash", only=PAPER),
        Field("skew", "Skew", only=PAPER),
        Field("tails", "Tails", only=PAPER),
        _choice("method", "Method", "The default", "irls", "ml", only=PAPER),
        Field("max_iter", "Most rounds", only=PAPER),
    ],
)
_SURVEYS = Question(
    "ordinal",
    "Which respondents answer alike?",
    "Latent classes in a survey",
    [
        Field("items", "Items", "columns", "The columns of answers. Shift-click ticks a range."),
        Field("clusters", "Clusters", hint="A number, or a range to try. By default, 1-6."),
        Field("counts", "Counts", "column"),
        Field("levels", "Order of the answers", "order"),
        Field("item_levels", "Items' own answers", "order"),
    ],
    [
        Field("nominal", "Items with no order", "columns", ""),
        Field("reverse", "Reversed items", "columns"),
        Field("membership", "Membership"),
        Field("outcomes", "Outcomes", "columns"),
        Field("adjust", "Adjust them for", "columns", ""),
        *_DESIGN,
        Field("subject", "Respondent", "column", "Their ids. A row for each answer needs them."),
        Field("item", "Item", "column", "If there is a row for each answer; tick no items then."),
        Field("answer", "Answer", "column", "Likewise."),
        Field("joint", "Joint items", hint='Pairs to take as one, as A:B,C:D; or "" for none.'),
        Field("structure", "Structure", only=DOOR),
        Field("bootstrap_test", "Bootstrap test", hint="Its replicates, such as 199.", only=DOOR),
    ],
    "Preedalikit et al. (2023)",
    [
        Field("formula", "Formula", hint=f"{_FORMULA} ~ age + sex.", only=PAPER),
        Field("shared", "Shared covariates", only=PAPER),
        _choice("item_effects", "Item effects", "none", "shared", "by_cluster", only=PAPER),
        _choice("cutpoints", "Cutpoints", "The default", "shared", "by_item", "free", only=PAPER),
        Field("shrinkage", "Shrinkage", only=PAPER),
        _choice("link", "Link", "logit", "adjacent", "stereotype", only=PAPER),
        Field("item_clusters", "Clusters of items", hint="", only=PAPER),
        _choice("penalty", "Penalty", "none", "weak", only=PAPER),
        Field("starts", "Starts", only=PAPER),
        Field("tolerance", "Tolerance", only=PAPER),
        Field("checks", "Checks", only=PAPER),
    ],
)
QUESTIONS = {question.name: question for question in (_LABS, _CHARTS, _SURVEYS)}


@dataclass(frozen=True)
class Example:
    """Its name is that of a file in ``heterofit/data``."""

    title: str
    question: str
    options: Options


EXAMPLES = {
    "coop": Example("Six laboratories' assays", "variance", {"units": "g/kg"}),
    "gagurine": Example("GAG in children's urine", "growth", {"units": "Age=years"}),
    "chickweight": Example("Chicks' weights", "growth", {"units": "g\nTime=days"}),
    "bfi": Example(
        "A personality survey",
        "ordinal",
        {"items": "E1,E2,E3,E4,E5,N1,N2,N3,N4,N5", "clusters": "2-4"},
    ),
    "arthritis": Example("Patients' ratings of arthritis", "ordinal", {"clusters": "1-4"}),
}
