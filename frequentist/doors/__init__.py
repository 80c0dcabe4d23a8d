"""The front doors, for people who have a table and a question, and no formula."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from heterofit import OrdinalMixture
from heterofit.errors import ArgumentError
from heterofit.findings import warn
from heterofit.ordinal.describing import Answering
from heterofit.runtime.parallel import one_blas_thread
from heterofit.runtime.progress import progress

if TYPE_CHECKING:
    from frequentist.doors.chart import ReferenceChart
    from frequentist.doors.classes import LatentClasses
    from frequentist.doors.ring import RingTest


def ring_test(
    table: Any,
    value: str | Sequence[str],
    lab: str | None,
    material: str | None = None,
    day: str | Sequence[str] | None = None,
    *,
    analyte: str | None = None,
    columns: str = "replicates",
    exclude: Sequence[Any] | None = None,
    exclude_rows: Sequence[Any] | None = None,
    resolution: Any = None,
    limits: Any = None,
    errors: str | None = None,
    assigned: Any = None,
    assigned_uncertainty: Any = None,
    sigma_pt: Any = None,
    uncertainty: str | Sequence[str] | None = None,
    seed: int = 0,
) -> "RingTest":
    """Which labs are biased, and which are less consistent than the rest?

    It scores each lab as ISO 13528 does. For their scatter it chooses the nesting, the scale and
    the errors, and splits the labs only where a permutation test shows that they differ.

    Parameters
    ----------
    table : DataFrame
    value : str or list of str
        The column of measurements, or several that stand side by side.
    lab, material : str
        The columns that name them. Without ``material``, every value is of the same one. ``lab``
        may be None if there is only one.
    day : str or list of str, optional
        The day, batch or run; or several, outermost first, as ``["day", "run"]``. The labs are then
        compared a second time, from day to day.
    analyte : str, optional
        A column that names what was measured. Each analyte gets a ring test of its own.
    columns : {'replicates', 'materials', 'analytes'}
        What several ``value`` columns are.
    exclude, exclude_rows, resolution, limits, errors : optional
        As for ``VarianceClusters``. By default the data choose the errors.
    assigned, assigned_uncertainty, sigma_pt : number, column or dict by material, optional
        The value that the labs should find, its standard uncertainty, and the SD by which they are
        judged, which may be a share such as ``"5%"``. By default, the labs' robust consensus. With
        ``analyte``, a dict of these, of ``limits`` or of ``resolution`` is by analyte.
    uncertainty : str or pair of str, optional
        The column of the labs' standard uncertainties, for ζ and En. The expanded ones are twice
        those, unless a second column has them.
    seed : int
        For the test.

    Returns
    -------
    RingTest
        It has the ``scores`` and the ``precision``. As from ``select``, ``best`` is an ordinary
        fit, with the ``reasons`` for the choice and the explicit ``call`` that repeats it. It is
        None for one lab, for one value from each, and over several ``analytes``.

    Warns
    -----
    FitWarning
        For rows left out and for any doubt about an answer.

    Examples
    --------
    >>> ring = frequentist.ring_test(heterofit.datasets.coop(), "Conc", "Lab", "Spc", "Bat")
    >>> ring.best.labels.to_dict()
    {'L1': 2, 'L2': 2, 'L3': 2, 'L4': 2, 'L5': 1, 'L6': 2}
    """
    from frequentist.doors.ring import answer
    from frequentist.doors.ring_table import Request

    names = value, lab, material, day, analyte, columns
    options = exclude, exclude_rows, resolution, limits, errors
    targets = assigned, assigned_uncertainty, sigma_pt, uncertainty
    ring = answer(table, Request(*names, *options, *targets, seed))
    warn(ring.findings)
    return ring


def reference_chart(
    table: Any,
    value: str,
    age: str,
    by: str | Sequence[str] | None = None,
    subject: str | None = None,
    weights: str | None = None,
    *,
    shape: str = "free",
    site: str | None = None,
    covariates: str | Sequence[str] | None = None,
    limits: Any = None,
    resolution: float | None = None,
    families: str | Sequence[str] | None = None,
    exclude_rows: Sequence[Any] | None = None,
    slips: str = "leave_out",
    strata: str | None = None,
    psu: str | None = None,
) -> "ReferenceChart":
    """A centile chart of a measurement against age.

    It chooses the family, the power of age and the smoothness of each curve. It finds a floor or
    a ceiling by itself, and leaves out values that look like slips.

    Parameters
    ----------
    table : DataFrame
    value, age : str
        The columns that hold them.
    by : str or list of str, optional
        Columns such as sex, whose levels each get a chart.
    subject : str, optional
        Who was measured, if some were measured more than once.
    weights : str, optional
        The column of survey weights.
    shape : str
        What the median is held to, such as ``"increasing"``.
    site : str, optional
        The centre, scanner or lab. Each gets a median and a spread of its own.
    covariates : str or list of str, optional
        Further columns on which the measurement depends, such as height.
    limits, resolution : optional
        As for ``GrowthCurve``. By default the data choose; ``(None, None)`` and 0 say none.
    families : str or list of str, optional
        Those to choose among, such as ``"bccg"`` for a chart that L, M and S describe.
    exclude_rows : list, optional
        Rows to leave out, by the table's index.
    slips : {'leave_out', 'keep'}
        What to do with a value such as -99, or one ten times too large. It is named either way.
    strata, psu : str, optional
        The columns of a survey's strata and of its sampling clusters.

    Returns
    -------
    ReferenceChart
        What ``select`` returns, with the ``reasons`` for the choice and the explicit ``call`` that
        repeats it. ``best`` is an ordinary fit.

    Warns
    -----
    FitWarning
        For rows left out and for any doubt about the chart.

    Examples
    --------
    >>> chart = frequentist.reference_chart(heterofit.datasets.gagurine(), "GAG", "Age")
    >>> chart.best.zscores({"Age": [5], "GAG": [20]}).round(1).tolist()
    [2.5]
    """
    from frequentist.doors.chart import answer
    from frequentist.doors.chart_table import GrowthTable, Request

    names = value, age, by, subject, weights, shape, site, covariates
    asked = Request(*names, limits, resolution, families, exclude_rows, slips, strata, psu)
    with one_blas_thread():
        chart = answer(GrowthTable.of(table, asked))
        warn(chart.findings)
    return chart


def latent_classes(
    table: Any,
    items: str | Sequence[str] | None = None,
    clusters: int | Iterable[int] = range(1, 7),
    membership: str | None = None,
    weights: str | None = None,
    *,
    levels: Sequence[Any] | Mapping[Any, Sequence[Any]] | None = None,
    reverse: str | Sequence[Any] | None = None,
    subject: str | None = None,
    item: str | None = None,
    answer: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    structure: str | None = None,
    counts: str | None = None,
    nominal: str | Sequence[Any] | bool | None = None,
    joint: Sequence[Sequence[Any]] | None = None,
    strata: str | None = None,
    psu: str | None = None,
    bootstrap_test: int | None = None,
) -> "LatentClasses":
    """Which groups of respondents does a survey hold?

    It chooses the model's structure by cross-validation, and the number of clusters by the BIC.
    It then asks whether one continuous trait would do, whether some items overlap, and whether
    the model reproduces the answers.

    Parameters
    ----------
    table : DataFrame
    items : str or list of str
        The answer columns: names, patterns such as ``"Q1_*"`` or ranges such as ``"A1:A5"``.
    clusters : int or list of int
        The numbers to try.
    membership : str, optional
        Covariates that predict the cluster, such as ``"party + age"``: poLCA's formula.
    weights : str, optional
        The column of survey weights.
    levels, reverse, subject, counts, nominal, strata, psu : optional
        As for ``OrdinalMixture``.
    item, answer : str, optional
        With ``subject``, the columns of a long table, in place of ``items``.
    seed, jobs : int, optional
        The seed of the searches and the folds, and the number of threads (every core).
    structure : str, optional
        Try only this one, by its name in the table of candidates. ``"free"`` is poLCA's model.
    joint : list of pairs, optional
        Items to take together, or ``[]`` for none. By default the data choose, unless
        ``structure`` is given.
    bootstrap_test : int, optional
        Test each number of clusters against one fewer, with this many replicates, such as 199.

    Returns
    -------
    LatentClasses
        What ``select`` returns, with the ``reasons`` for the choice and the explicit ``call`` that
        repeats it. ``best`` is an ordinary fit. The table's ``bic`` counts subjects.

    Warns
    -----
    FitWarning
        For rows left out, a best number at the end of the range, and any doubt about the fit.

    Examples
    --------
    >>> classes = frequentist.latent_classes(heterofit.datasets.bfi()[:300], "N1:N3", [1, 2])
    >>> classes.best.model.clusters
    2
    """
    from frequentist.doors import classes as answering

    if (answer, item) != (None, None) if items is not None else not (answer and item and subject):
        raise ArgumentError(
            "Name the answer columns with items= (--items); or, for a long table, give answer=, "
            "subject= and item= instead."
        )
    numbers = answering.counts_of(clusters)
    unordered = Answering.of(levels, reverse, nominal, joint).least_cutpoints == "free"
    model = OrdinalMixture(
        f"`{answer}` ~ 1" if answer else "~ 1",
        table,
        clusters=numbers[0],
        items=items,
        subject=subject,
        item=item,
        levels=levels,
        cutpoints="free" if unordered else "by_item",
        membership=membership,
        weights=weights,
        reverse=reverse,
        counts=counts,
        nominal=nominal,
        joint=joint,
        strata=strata,
        psu=psu,
    )
    with one_blas_thread(), progress("Comparing structures and numbers of clusters"):
        options = structure, joint is None, bootstrap_test
        classes = answering.answer(model, numbers, seed, jobs, *options)
        warn(classes.findings)
    return classes
