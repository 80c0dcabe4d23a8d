"""What is found in a ring test or in its fit, in words. ``lab`` is the user's word for a unit."""

import math
from collections.abc import Sequence

import pandas as pd

from heterofit.errors import listing, plural
from heterofit.findings import Advised, Cautioned, Options, Remedy, finding
from heterofit.tables.columns import named, rows_named


@finding("note")
def labs_absent(labs: pd.Index) -> str:
    return f"No value is given for {named(labs, 30)}."


@finding("serious")
def level_overlooked(column: str, *, formula: str, free: Sequence[str]) -> Advised:
    """``free`` has those of the front door's columns that the model does not fill yet."""
    doors = {
        "day": "If it is a day, batch or run, add",
        "material": "If it names materials, add",
        "analyte": "If it names analytes, add",
    }
    return Advised(
        f"Values that share their {column} agree better than those that do not, and the model "
        "counts that difference as inconsistency.",
        [
            Remedy("model", "Write", {"formula": formula}),
            *(Remedy("door", doors[name], {name: column}) for name in free),
            *(Remedy("switch", "ring_test", {name: column}) for name in free[:1]),
        ],
        f"Analyse one {column} at a time.",
    )


@finding("serious")
def bias_changes(lab: str, columns: Sequence[str], *, formula: str) -> Advised:
    return Advised(
        f"Each {lab}'s bias changes with {listing(columns)} by more than its replicates explain, "
        "and the model counts that as inconsistency.",
        [Remedy("model", "Write", {"formula": formula}), Remedy("switch", "ring_test")],
    )


@finding("serious")
def labels_as_line(column: str, values: int, *, formula: str) -> Advised:
    return Advised(
        f"{column} has {values} values and is fitted as a straight line, which does not suit them.",
        [Remedy("model", "If they are labels, write", {"formula": formula})],
    )


def _rescaled(scale: str | None) -> list[Remedy]:
    return [Remedy("model", "Add", {"scale": scale})] if scale else []


_BY_MATERIAL = "Check the groups against Mandel's k, which takes one material at a time."


@finding("serious")
def spread_follows_level(
    response: str, grows: bool, *, scale: str | None, logged: str | None
) -> Advised:
    logarithm = [Remedy("model", "Take the logarithm, with", {"formula": logged})] if logged else []
    return Advised(
        f"The spread {'grows' if grows else 'falls'} with the level of {response}, which can make "
        "false groups.",
        [*_rescaled(scale), *logarithm],
        _BY_MATERIAL,
    )


@finding("serious")
def spread_by_material(material: str, *, scale: str | None) -> Advised:
    return Advised(
        f"The spread differs from one {material} to another, which can make false groups.",
        _rescaled(scale),
        _BY_MATERIAL,
    )


@finding("serious")
def stray_values(
    lab: str, rows: pd.Index, labs: pd.Index, values: Sequence[float], *, heavy: bool = False
) -> Advised:
    """``heavy`` is for t errors, under which the groups allow for such values."""
    # Daily means are labelled by their cells, which is how the front door excludes them.
    of_days = rows.name == "cell"
    shown = [
        f"{rows[k]} ({value:.6g})"
        if of_days
        else f"{rows_named(rows[k : k + 1])} ({named(labs[k : k + 1])}, {value:.10g})"
        for k, value in enumerate(values)
    ]
    keywords = ["exclude", "exclude_rows"] if of_days else ["exclude_rows"]
    what = "day's mean far from the rest" if of_days else "value far from its replicates"
    opening = "Check for a slip; correct it, or leave it out with"
    effect = f"inflates its {lab}'s own SD" if heavy else f"can put its {lab} in a worse group"
    return Advised(
        f"A single {what} {effect}: {listing(shown, 4 if heavy else 8)}.",
        [Remedy("model", opening, {keyword: rows}) for keyword in keywords],
        "Check for a slip.",
    )


@finding("warning")
def lab_suspected(lab: str, labs: pd.Index, rows: pd.Index, values: Sequence[float]) -> Cautioned:
    return Cautioned(
        f"A suspicion: {named(labs)} scatters more than normal errors would explain, but so few "
        f"values cannot tell a poor {lab} from one slip. Its widest are "
        f"{listing(f'{value:.6g}' for value in values)} ({rows_named(rows)}).",
        "Check those, and ask for more replicates before you judge it.",
    )


_HEAVY = Remedy("model", "Allow for that with", {"errors": "t"})


@finding("warning")
def errors_not_normal(lab: str, skewed: bool) -> Advised:
    how = "are skewed" if skewed else "have heavier tails than normal ones"
    return Advised(
        f"The errors {how}. That can split {plural(lab, 2)} that are alike, and makes the SDs' "
        "intervals too short.",
        [_HEAVY],
    )


@finding("serious")
def groups_may_be_slips(lab: str, *, unset: Options | None) -> Advised:
    """``unset`` is None for a posterior."""
    options = {"method": "calibrated", "test": "permutation", **(unset or {})}
    return Advised(
        f"The groups hold only if the errors have the model's shape: a permutation test cannot "
        f"tell them from a few slips among {plural(lab, 2)} that are alike.",
        [] if unset is None else [Remedy("fit", "To split them only on that test, use", options)],
        "Take them as a suspicion.",
    )


@finding("serious")
def values_substituted(
    value: float, count: int, lowest: bool, *, limits: Sequence[float | None]
) -> Advised:
    side = "below" if lowest else "above"
    return Advised(
        f"{count:,} values are exactly {value:.6g}, the {'lowest' if lowest else 'highest'} of "
        f"their material. Typed for results {side} a limit, they would make false groups and bias "
        "the mean.",
        [Remedy("model", "If so, give that limit, as in", {"limits": limits})],
        f"If so, write them as '{'<' if lowest else '>'}' and the limit.",
    )


@finding("note")
def values_censored(count: int) -> str:
    return (
        f"{count:,} {'value is' if count == 1 else 'values are'} beyond a limit. The tables take "
        "such values as a normal distribution of their material expects them."
    )


@finding("warning")
def mostly_censored(materials: Sequence[object]) -> Cautioned:
    where = f" of {listing(materials)}" if materials else ""
    return Cautioned(
        f"Over half of the values{where} are beyond a limit, so the mean, the SDs and the scores "
        "there rest on an assumed normal shape.",
        "Take them as rough.",
    )


@finding("warning")
def materials_unmeasured(column: str, materials: Sequence[object]) -> str:
    return (
        f"Nearly all values of {column} {listing(materials)} are beyond a limit, so there is no "
        "score and no precision there."
    )


@finding("note")
def labs_unmeasured(labs: pd.Index) -> str:
    return f"Too many values of {named(labs)} are beyond a limit for a test of the scatter there."


@finding("serious")
def censored_unsettled() -> Cautioned:
    return Cautioned(
        "The expected values of the censored results did not settle, as when all of one factor's "
        "level are censored.",
        "Leave out those rows, or that term.",
    )


@finding("serious")
def reads_low(labs: pd.Index, share: float) -> Advised:
    return Advised(
        f"The results of {named(labs)} are at most {share:.0%} of the usual ones, so a small SD "
        "there need not mean a small CV.",
        [Remedy("model", "To compare the CVs, set", {"relative": True})],
        "Compare the CVs, from each one's mean and SD, before you call it consistent.",
    )


@finding("serious")
def samples_swapped(labs: pd.Index, materials: Sequence[object]) -> Advised:
    first, second = materials
    return Advised(
        f"{first} and {second} may have been swapped by {named(labs)}: its results disagree with "
        "the others', and would agree the other way round.",
        [Remedy("model", "Ask it; then correct them, or leave it out with", {"exclude": labs})],
        "Ask it.",
    )


@finding("serious")
def values_copied(labs: pd.Index, materials: Sequence[object]) -> Advised:
    first, second = materials
    return Advised(
        f"The values of {named(labs)} for {first} and for {second} are the very same.",
        [Remedy("edit", "If one set was copied by mistake, correct or empty it")],
    )


@finding("note")
def signal_may_be_chance(labs: pd.Index, reach: float, *, noun: str) -> str:
    return (
        f"The signal of {named(labs, 5)} may be chance: with this many {plural(noun, 2)} and "
        f"materials, a sound one scores over {reach:.1f} in 1 round of 20."
    )


@finding("note")
def no_model(cause: str) -> str:
    return f"Consistency is not compared. {cause}"


@finding("warning")
def analyte_refused(name: str, cause: str) -> str:
    return f"There is no answer for {name}. {cause}"


@finding("serious")
def sd_runs_to_zero(lab: str, rows: pd.Index, level: str) -> Advised:
    return Advised(
        f"Under one condition of the scale ({rows_named(rows)}) the errors cannot be told from the "
        f"bias of each {level}, so their SD runs to zero and the {plural(lab, 2)}' SDs mean "
        "little.",
        [Remedy("model", "Use a simpler scale, such as", {"scale": "1"})],
    )


@finding("serious")
def sd_inflated(labs: pd.Index, ratio: float, levels: Sequence[str]) -> Advised:
    cause = f"that changes with {listing(levels)}" if levels else "of its mean"
    return Advised(
        f"The SD of {named(labs)} is {ratio:.1f} times what the replicates show: it takes in an "
        f"unusual bias {cause}.",
        [Remedy("model", "Set", {"replicates_only": True}, " to keep that out")],
        "Judge repeatability by Mandel's k.",
    )


@finding("warning")
def effects_absorbed(level: str, term: str, *, formula: str | None) -> Advised:
    return Advised(
        f"The fixed terms give each {level} a mean of its own, so {term} cannot be estimated.",
        [Remedy("model", "Nest instead, as in", {"formula": formula})] if formula else [],
        "The spreads can still be compared, but not the biases.",
    )


@finding("warning")
def no_replicates(lab: str, material: str) -> str:
    return (
        f"No {lab} has two values of one {material}, so repeatability cannot be tested. The SDs "
        f"here include any bias that changes with the {material}."
    )


@finding("warning")
def no_replicates_in_a_day(day: str) -> str:
    return (
        f"Repeatability cannot be tested, for want of replicates within a {day}. The SDs here, s_r "
        "included, are from day to day."
    )


_DAYS = "Consistency from day to day cannot be tested"


@finding("warning")
def too_few_days(lab: str, day: str, none: bool) -> str:
    who = f"no {lab} has" if none else f"fewer than two {plural(lab, 2)} have"
    return f"{_DAYS}: {who} a material on more than one {day}."


@finding("warning")
def daily_means_refused(cause: str) -> str:
    return f"{_DAYS}. Among the daily means: {cause}"


@finding("note")
def action_signals(labs: pd.Index) -> str:
    return f"A score of 3 or more is an action signal, which {named(labs)} should follow up."


@finding("note")
def two_labs(lab: str) -> str:
    return (
        f"With two {plural(lab, 2)}, which of them is biased cannot be tested: Mandel's h and "
        "Grubbs' test take three."
    )


@finding("warning")
def replicates_tied(labs: pd.Index) -> Advised:
    opening = "If they are not measurements (such as 0 for 'not detected'), leave them out with"
    return Advised(
        f"The replicates of {named(labs, 30)} are all equal. That is taken as rounding, with an SD "
        "of the step over the root of 12, and is no sign of a better precision.",
        [Remedy("model", opening, {"exclude": labs})],
    )


@finding("note")
def condition_tied(rows: pd.Index) -> str:
    return (
        f"Under one condition of the scale all replicates are equal ({rows_named(rows)}), so the "
        "SD there is that of rounding."
    )


@finding("serious")
def groups_may_be_chance(lab: str, *, unset: Options) -> Advised:
    ending = ", which splits them only if a test at the 5% level shows a difference"
    return Advised(
        f"The groups may be chance: {plural(lab, 2)} that are all alike often differ as much.",
        [Remedy("fit", "Use", {"method": "calibrated", **unset}, ending)],
    )


@finding("warning")
def criterion_weak(lab: str, count: int, *, unset: Options) -> Advised:
    return Advised(
        f"With only {count} {plural(lab, 2)} the modified BIC is weak: its charge for a group is "
        f"proportional to log log n = {math.log(math.log(count)):.2f}, so it favours many groups.",
        [Remedy("fit", "Prefer", {"method": "calibrated", **unset})],
    )


def without_admm(unset: Options) -> Remedy:
    """``unset`` has None for each option of the fit that only ADMM takes."""
    return Remedy("fit", "Use", {"method": "icl", **unset})


@finding("note")
def lab_effects_zero(lab: str, term: str, nested: bool) -> str:
    others = "the variation within them" if nested else "their errors"
    return (
        f"{term} is estimated as zero, on the boundary: the {plural(lab, 2)}' means differ no more "
        f"than {others} can explain."
    )


@finding("note")
def inner_effects_zero(term: str) -> str:
    return f"{term} is estimated as zero, on the boundary."


@finding("note")
def partitions_passed_over() -> str:
    return (
        "Some partitions were passed over because a group had too few rows for the coefficients, "
        "which could then fit it exactly."
    )


@finding("warning")
def mixture_full(values: int) -> Advised:
    return Advised(
        f"The posterior often uses all {values} values of the mixture, so there may be more "
        "groups, or SDs that vary smoothly.",
        [
            Remedy("sample", "Allow more, with", {"values": max(2 * values, 12)}),
            Remedy("sample", "Use", {"fusion": "laplace", "values": None}),
        ],
    )
