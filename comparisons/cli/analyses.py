"""The commands for the three questions. The page's forms are made of their flags."""

from typing import Annotated, Any

from typer import Option

from comparisons.cli import options as shared
from comparisons.cli.options import FileFlags, RunFlags, with_flags


@with_flags
def variance(
    file: shared.File,
    value: Annotated[
        str | None, Option(metavar="COL", help="The measurements; or A,B,C side by side.")
    ] = None,
    lab: Annotated[str | None, Option(metavar="COL", help="Who made them.")] = None,
    material: Annotated[str | None, Option(metavar="COL", help="What was measured.")] = None,
    day: Annotated[
        str | None, Option(metavar="COL", help="The day, batch or run; or day,run.")
    ] = None,
    analyte: Annotated[str | None, Option(metavar="COL", help="A ring test for each.")] = None,
    columns: Annotated[
        str | None,
        Option(help="What several value columns are: replicates, materials or analytes."),
    ] = None,
    exclude: Annotated[
        list[str] | None, Option(metavar="A,B:M", help="Leave out labs, or a lab's material.")
    ] = None,
    exclude_rows: shared.ExcludedRows = None,
    resolution: Annotated[
        float | None, Option(help="The step to which values were rounded (found from them).")
    ] = None,
    limits: shared.Limits = None,
    errors: Annotated[
        str | None, Option(help="normal or t (without --formula, the data choose).")
    ] = None,
    assigned: Annotated[
        str | None, Option(help="The true value: a number, a column, or A=1.2,B=3 (the consensus).")
    ] = None,
    assigned_uncertainty: Annotated[str | None, Option(help="Its standard uncertainty.")] = None,
    sigma_pt: Annotated[str | None, Option(help="The SD for z-scores, likewise; or 5%.")] = None,
    uncertainty: Annotated[
        str | None, Option(metavar="COL", help="The labs' standard uncertainties; or u,U.")
    ] = None,
    formula: Annotated[
        str | None, Option(help="Your own model, such as 'y ~ C(m) + (1 | lab/m)'.")
    ] = None,
    scale: Annotated[str | None, Option(help="What its error SD depends on, such as C(m).")] = None,
    replicates_only: Annotated[
        bool, Option("--replicates-only", help="Take its SDs from the replicates alone.")
    ] = False,
    relative: Annotated[
        bool, Option("--relative", help="Take them in proportion to each lab's level.")
    ] = False,
    method: Annotated[str | None, Option(help="admm (the paper's), icl or calibrated.")] = None,
    test: Annotated[str | None, Option(help="For calibrated: simulation or permutation.")] = None,
    penalty: Annotated[str | None, Option(help="For admm: mcp, scad or l1.")] = None,
    groups: Annotated[int | None, Option(help="Ask the frequentist fit for this many.")] = None,
    fusion: Annotated[str | None, Option(help="The prior: mixture, mcp or laplace.")] = None,
    stability: Annotated[
        bool, Option("--stability", help="Check the grouping without each unit in turn.")
    ] = False,
    *,
    flags: RunFlags,
    layout: FileFlags,
) -> None:
    """Which labs are biased, and which scatter? Give --value and --lab, or --formula."""
    from comparisons.cli import running
    from frequentist import ring_test
    from heterofit import VarianceClusters

    door = {"value": value, "lab": lab, "material": material, "day": day, "columns": columns}
    targets = {
        "assigned": assigned,
        "assigned_uncertainty": assigned_uncertainty,
        "sigma_pt": sigma_pt,
    }
    door |= {"analyte": analyte, "uncertainty": uncertainty}
    fitting = {"method": method, "test": test, "penalty": penalty, "groups": groups}
    own = {"scale": scale, "replicates_only": replicates_only or None, "relative": relative or None}
    alone = {"lab": ""} if day and not lab and formula is None else {}  # one lab's own precision
    running.check_flags(formula, door | targets | alone, fitting | own)
    further: dict[str, Any] = {"checks": ["stability"] if stability else [], "fusion": fusion}
    options: dict[str, Any] = {
        "exclude": shared.split_all(exclude),
        "exclude_rows": shared.split_all(exclude_rows),
        "resolution": resolution,
        "limits": shared.limits_of(limits),
        "errors": errors,
    }
    with running.start(variance, flags) as run:
        source = run.source(file, layout)
        if formula is None:
            values, days = shared.split(value) or [], shared.split(day) or []
            table = source.read(ids=[lab, material, analyte, day, *days], items=values)
            options |= door | {"value": values, "columns": columns or "replicates"}
            options |= {"day": day if day in table or not days else days if days[1:] else days[0]}
            options |= {name: shared.figures(text) for name, text in targets.items()}
            options |= {"uncertainty": shared.split(uncertainty)}
            run.through(ring_test, table, options | {"seed": flags.seed}, **further)
        else:
            options |= own
            model = VarianceClusters(formula, source.read(formula, scale), **options)
            run.analyse(model, **fitting, **further)


@with_flags
def growth(
    file: shared.File,
    value: Annotated[str | None, Option(metavar="COL", help="The measurements.")] = None,
    age: Annotated[str | None, Option(metavar="COL", help="What the chart runs along.")] = None,
    by: Annotated[
        str | None, Option(metavar="A,B", help="A chart for each level, as of sex.")
    ] = None,
    subject: Annotated[str | None, Option(metavar="COL", help="Ids, if rows repeat them.")] = None,
    shape: Annotated[str | None, Option(help="Hold the median increasing, for example.")] = None,
    weights: Annotated[str | None, Option(metavar="COL", help="Survey weights.")] = None,
    strata: shared.Strata = None,
    psu: shared.Psu = None,
    site: Annotated[
        str | None, Option(metavar="COL", help="The centre, scanner or lab of each row.")
    ] = None,
    covariates: Annotated[
        str | None, Option(metavar="A,B", help="What else it depends on, such as height.")
    ] = None,
    families: Annotated[
        str | None, Option(metavar="A,B", help="Choose only among these, such as bccg.")
    ] = None,
    slips: Annotated[
        str | None, Option(help="leave_out (the default) or keep values such as -99.")
    ] = None,
    limits: shared.Limits = None,
    resolution: Annotated[
        float | None, Option(help="The step of small counts or scores, such as 1; 0 for none.")
    ] = None,
    exclude_rows: shared.ExcludedRows = None,
    centiles: shared.Centiles = None,
    formula: Annotated[
        str | None, Option(help="Your own model, such as 'size ~ smooth(age) + (1 | id)'.")
    ] = None,
    sd: Annotated[
        str | None, Option(help="Its SD: 1, ispline(mean), or terms such as 'smooth(age) * sex'.")
    ] = None,
    family: Annotated[
        str | None, Option(help="Its family: normal, bccg, bct, bcpe or shash.")
    ] = None,
    skew: Annotated[str | None, Option(help="Terms for its skew (1).")] = None,
    tails: Annotated[str | None, Option(help="Terms for its tails (1).")] = None,
    method: Annotated[str | None, Option(help="irls (the paper's) or ml.")] = None,
    max_iter: Annotated[int | None, Option(help="The most rounds or steps (1000).")] = None,
    *,
    flags: RunFlags,
    layout: FileFlags,
) -> None:
    """Draw a reference chart. Give --value and --age, or --formula."""
    from comparisons.cli import running
    from frequentist import reference_chart
    from heterofit import GrowthCurve

    groups = shared.split(by)
    door = {"value": value, "age": age, "by": groups, "subject": subject, "shape": shape}
    further = shared.split(covariates)
    door |= {
        "site": site,
        "covariates": further,
        "families": shared.split(families),
        "slips": slips,
    }
    options: dict[str, Any] = {"weights": weights, "limits": shared.limits_of(limits, scores=True)}
    options |= {"resolution": resolution, "exclude_rows": shared.split_all(exclude_rows)}
    options |= {"strata": strata, "psu": psu}
    parts = {"sd": sd, "family": family, "skew": skew, "tails": tails}
    fitting = {"method": method, "max_iter": max_iter}
    running.check_flags(formula, door, parts | fitting)
    probs = shared.probabilities(centiles)
    with running.start(growth, flags) as run:
        source = run.source(file, layout)
        if formula is None:
            ids, also = (
                [subject, site, strata, psu, *(groups or [])],
                [age, weights, *(further or [])],
            )
            table = source.read(ids=ids, items=[str(value)], also=also)
            door |= {"shape": shape or "free", "slips": slips or "leave_out"}
            run.through(reference_chart, table, door | options, centiles=probs)
        else:
            table = source.read(formula, sd, skew, tails, ids=[strata, psu], also=[weights])
            given: dict[str, Any] = {name: text for name, text in parts.items() if text is not None}
            options["resolution"] = resolution or None
            model = GrowthCurve(formula, table, **given, **options)
            run.analyse(model, **fitting, centiles=probs)


@with_flags
def ordinal(
    file: shared.File,
    items: Annotated[
        str | None, Option(metavar="A,B,C", help="The answer columns; or 'Q1_*'; or FIRST:LAST.")
    ] = None,
    clusters: Annotated[
        str | None, Option(metavar="2-6", help="How many clusters, or a range to try (1-6).")
    ] = None,
    levels: Annotated[
        str | None, Option(metavar="A,B,C", help="The answers, from lowest to highest.")
    ] = None,
    item_levels: Annotated[
        list[str] | None,
        Option(metavar="ITEM=A,B,C", help="An item's own answers, lowest first; may be repeated."),
    ] = None,
    nominal: Annotated[
        str | None, Option(metavar="A,B", help="Items whose answers have no order; '*' for all.")
    ] = None,
    joint: Annotated[
        str | None, Option(metavar="A:B,C:D", help="Pairs of items to take as one; '' for none.")
    ] = None,
    counts: Annotated[
        str | None, Option(metavar="COL", help="How many respondents gave each row's answers.")
    ] = None,
    structure: Annotated[
        str | None, Option(help="Try only this structure, such as free, which is poLCA's.")
    ] = None,
    bootstrap_test: Annotated[
        int | None, Option(metavar="N", help="Test each number of clusters, with N replicates.")
    ] = None,
    membership: Annotated[
        str | None, Option(help="Covariates that predict the cluster, such as 'party + age'.")
    ] = None,
    weights: Annotated[str | None, Option(metavar="COL", help="Survey weights.")] = None,
    strata: shared.Strata = None,
    psu: shared.Psu = None,
    reverse: Annotated[
        str | None, Option(metavar="A,B", help="Items whose scale runs the other way.")
    ] = None,
    outcomes: Annotated[
        str | None, Option(metavar="A,B", help="Other columns to compare between the clusters.")
    ] = None,
    adjust: Annotated[
        str | None, Option(metavar="A,B", help="Columns for which to adjust those comparisons.")
    ] = None,
    subject: Annotated[str | None, Option(metavar="COL", help="The subjects' ids.")] = None,
    item: Annotated[str | None, Option(metavar="COL", help="A long table's item column.")] = None,
    answer: Annotated[str | None, Option(metavar="COL", help="A long table's answers.")] = None,
    formula: Annotated[
        str | None,
        Option(help="Your own model: '~ covariates' if wide, 'answer ~ covariates' if long."),
    ] = None,
    common: Annotated[
        str | None, Option("--shared", help="Its covariates with one effect for all clusters.")
    ] = None,
    item_effects: Annotated[
        str | None, Option(help="Its item effects: none (the default), shared or by_cluster.")
    ] = None,
    cutpoints: Annotated[
        str | None, Option(help="Its cutpoints: shared (the default), by_item or free.")
    ] = None,
    shrinkage: Annotated[
        float | None, Option(help="For free: 0 is poLCA's model. By default the data choose.")
    ] = None,
    link: Annotated[
        str | None, Option(help="Its link: logit (the default), adjacent or stereotype.")
    ] = None,
    item_covariates: Annotated[
        str | None, Option(metavar="FILE", help="Its items' covariates, with their names first.")
    ] = None,
    item_clusters: Annotated[
        int | None,
        Option(metavar="N", help="Its clusters of items; with --clusters 1, only those."),
    ] = None,
    penalty: Annotated[str | None, Option(help="weak, to keep its estimates finite.")] = None,
    starts: Annotated[int | None, Option(help="Only this many random starts.")] = None,
    start: Annotated[
        str | None, Option(metavar="FILE", help="Climb from a table of terms and estimates.")
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="Stop EM at this relative change, as the paper does.")
    ] = None,
    checks: Annotated[
        bool,
        Option("--checks", help="Test its fit, and show what the covariates change."),
    ] = False,
    *,
    flags: RunFlags,
    layout: FileFlags,
) -> None:
    """Find clusters of respondents who answer alike. Give --items, or --formula."""
    from comparisons.cli import running
    from frequentist import latent_classes
    from heterofit import OrdinalMixture
    from heterofit.tables.frames import take_columns

    parts = {"shared": common, "item_effects": item_effects, "cutpoints": cutpoints}
    parts |= {"link": link, "item_covariates": item_covariates}
    sizes = {"shrinkage": shrinkage, "item_clusters": item_clusters}
    own = parts | sizes
    fitting = {"penalty": penalty, "starts": starts, "start": start, "tolerance": tolerance}
    door = {"answer": answer, "structure": structure, "bootstrap_test": bootstrap_test}
    running.refuse_mixed(formula, door, own | fitting | {"checks": checks or None})
    names, numbers = shared.split(items), shared.counts(clusters, formula is not None)
    compared: Any = {"outcomes": shared.split(outcomes) or [], "adjust": shared.split(adjust) or []}
    arguments: dict[str, Any] = {"subject": subject, "item": item, "membership": membership}
    arguments |= {"weights": weights, "counts": counts, "strata": strata, "psu": psu}
    arguments |= {"items": names, "levels": shared.levels_of(levels, item_levels)}
    arguments |= {"reverse": shared.split(reverse), "nominal": shared.split(nominal)}
    if (pairs := shared.split(joint)) is not None:
        arguments["joint"] = [[name.strip() for name in pair.split(":")] for pair in pairs]
    with running.start(ordinal, flags) as run:
        source, others = run.source(file, layout), compared["outcomes"] + compared["adjust"]
        table = source.read(
            formula,
            common,
            membership,
            ids=[subject, item, strata, psu],
            items=[*(names or []), *filter(None, [answer])],
            also=[weights, counts, *others],
        )
        take_columns(table, dict.fromkeys(others))  # or it would fail only after the search
        if formula is None:
            arguments |= door | {"clusters": numbers, "seed": flags.seed}
            return run.through(latent_classes, table, arguments, **compared)
        arguments |= {name: value for name, value in own.items() if value is not None}
        if item_covariates is not None:
            arguments["item_covariates"] = source.by_first_column(item_covariates)
        if start is not None:
            fitting["start"] = source.by_first_column(start)
        model = OrdinalMixture(formula, table, clusters=numbers[0], **arguments)
        run.analyse(model, **fitting, checks=running.checks_of(model) if checks else [], **compared)
