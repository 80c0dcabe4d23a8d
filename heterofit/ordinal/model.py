"""The description of an ordinal mixture."""

from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

from heterofit import limits
from heterofit.errors import ArgumentError, listing
from heterofit.models import Model, Recipe, Unstated, taken
from heterofit.ordinal.answer_table import ItemTable, Roles
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.describing import Answering, Choices, Formulas, describe, form_of
from heterofit.ordinal.structures import PAPER

_SHARED: str = Unstated("shared")


class OrdinalArguments(TypedDict):
    formula: str
    clusters: int
    items: list[str] | None
    subject: str | None
    item: str | None
    levels: list[Any] | dict[str, list[Any]] | None
    shared: str | None
    item_effects: str
    cutpoints: NotRequired[str]
    shrinkage: NotRequired[float]
    membership: NotRequired[str]
    weights: NotRequired[str]
    reverse: NotRequired[list[str]]
    link: NotRequired[str]
    item_covariates: NotRequired[dict[str, dict[str, Any]]]
    item_clusters: NotRequired[int]
    counts: NotRequired[str]
    nominal: NotRequired[list[str]]
    joint: NotRequired[list[list[str]]]
    strata: NotRequired[str]
    psu: NotRequired[str]


class OrdinalMixture(Model):
    """Clusters of subjects who answer ordinal items alike.

    By default, equations (1) to (6) of Preedalikit et al. (2023), under proportional odds. With
    ``cutpoints="free"`` it is a latent class model.

    Parameters
    ----------
    formula : str
        ``"answer ~ covariates"`` for a long table, ``"~ covariates"`` for a wide one; ``1`` means
        none. These covariates move the answers *within* each cluster, with one effect for each.
        In a long table they may change from one answer to the next.
        For covariates that predict the cluster, as in poLCA's formula, use ``membership``.
    data : DataFrame
        Polars and Arrow tables are converted. An empty cell is a missing answer.
    clusters : int
    items : str or list of str
        A wide table's answer columns: names, patterns such as ``"Q1_*"`` or ranges such as
        ``"A1:A5"``.
    subject, item : str
        A long table's id columns. A wide table may have ``subject``; else its index is the id.
    levels : list or dict, optional
        The answers from lowest to highest. Text needs it, unless numbered as in ``"1 - Never"``.
        A dict has a list for each item that has answers of its own.
    shared : str, optional
        Covariates with one effect for all clusters, such as ``"age + C(sex)"``.
    item_effects : {'none', 'shared', 'by_cluster'}
        Only ``"by_cluster"`` lets a cluster be high on some items and low on others.
    cutpoints : {'shared', 'by_item', 'free'}
        ``"by_item"`` gives each item its own, so that items may be on different scales.
        ``"free"`` gives each cluster its own probabilities for each item. The default is the
        first of the three that ``levels``, ``nominal`` and ``joint`` allow.
    shrinkage : float, optional
        For ``"free"``: how many answers from the ordinal fit are added to each cluster's own, for
        each item. By default the data choose; 0 is poLCA's model.
    membership : str, optional
        Covariates that predict which cluster a subject is in, by a multinomial logit.
    weights : str, optional
        The column of survey weights.
    reverse : list of str, optional
        Items whose scale runs the other way. Every result has them reversed.
    link : {'logit', 'adjacent', 'stereotype'}
        Proportional odds, adjacent categories, or the ordered stereotype model, which estimates
        a score for each answer.
    item_covariates : DataFrame or dict, optional
        A row for each item, named in the index. ``formula`` and ``shared`` may use its columns.
    item_clusters : int, optional
        Cluster the items too, or with ``clusters=1`` only them. The items of a cluster share one
        effect, and ``item_effects="by_cluster"`` lets that differ between clusters of subjects.
    counts : str, optional
        The column that says how many respondents gave each row's answers.
    nominal : list of str or True, optional
        The items whose answers have no order, or True for all.
    joint : list of pairs, optional
        Items that overlap, such as ``[("sad", "low")]``. Each pair is taken as one unordered item.
    strata, psu : str, optional
        The columns of a survey's strata and of its sampling clusters, such as schools. The
        frequentist errors allow for them.

    Examples
    --------
    >>> people = heterofit.datasets.bfi()[:400]
    >>> fit = frequentist.fit(heterofit.OrdinalMixture("~ 1", people, items="N1:N5", clusters=2))
    >>> fit.labels.value_counts().sort_index().tolist()
    [199, 201]
    """

    kind = "ordinal"
    title = "Ordinal mixture"
    citation = PAPER

    recipe: Recipe[OrdinalArguments]
    data: OrdinalData

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        clusters: int,
        items: str | Sequence[str] | None = None,
        subject: str | None = None,
        item: str | None = None,
        levels: Sequence[Any] | Mapping[Any, Sequence[Any]] | None = None,
        shared: str | None = None,
        item_effects: str = "none",
        cutpoints: str = _SHARED,
        shrinkage: float | None = None,
        membership: str | None = None,
        weights: str | None = None,
        reverse: str | Sequence[Any] | None = None,
        link: str = "logit",
        item_covariates: Any = None,
        item_clusters: int | None = None,
        counts: str | None = None,
        nominal: str | Sequence[Any] | bool | None = None,
        joint: Sequence[Sequence[Any]] | None = None,
        strata: str | None = None,
        psu: str | None = None,
    ) -> None:
        given, roles = (
            Answering.of(levels, reverse, nominal, joint),
            Roles(weights, counts, strata, psu),
        )
        cutpoints = given.least_cutpoints if cutpoints is _SHARED else cutpoints
        choices = Choices(clusters, item_effects, cutpoints, shrinkage, link, item_clusters)
        choices.check()
        given.check(cutpoints)
        formulas, item_table = (
            Formulas.of(formula, shared, membership),
            ItemTable.of(item_covariates),
        )
        if cutpoints == "free" and (moving := formulas.own.terms + formulas.shared.terms)[2:]:
            names = listing(dict.fromkeys(factor.text for term in moving for factor in term))
            raise ArgumentError(
                f"With free probabilities, {names} cannot move the answers within a cluster. To "
                "let it predict the cluster, as in poLCA, give it as membership= (--membership)."
            )
        form = form_of(formulas, data, items, subject, item, roles, item_table)
        columns = [*form.answer_columns, *form.required, *roles.columns]
        with taken(data, columns) as (source, table):
            record = describe(table, form, formulas, choices, given)
        by_item = cutpoints != "shared"
        (limits.ITEM_PARAMETERS if by_item else limits.COLUMNS).check(
            record.n_parameters, "The model"
        )

        self.formula, self.clusters, self.item_effects = formula, record.clusters, item_effects
        self.cutpoints, self.link = cutpoints, link
        self.item_clusters = None if item_clusters is None else int(item_clusters)
        self.citation = record.structure.citation
        arguments: Any = OrdinalArguments(
            formula=formula,
            clusters=self.clusters,
            items=form.items or None,
            subject=subject,
            item=item,
            levels=given.declared(record.scale),
            shared=shared,
            item_effects=item_effects,
        )
        asked = record.questions
        further = {
            "cutpoints": cutpoints if by_item else None,
            "shrinkage": record.structure.shrinkage,
            "membership": membership,
            "weights": weights,
            "reverse": list(map(str, record.mirrors)) or None,
            "link": None if link == "logit" else link,
            "item_covariates": item_table.values or None,
            "item_clusters": self.item_clusters,
            "counts": counts,
            "nominal": [name for name, own in record.scale.own.items() if not own.ordered] or None,
            "joint": [[str(asked.names[j]) for j in own] for own in asked.joint] or None,
            "strata": strata,
            "psu": psu,
        }
        arguments |= {name: value for name, value in further.items() if value is not None}
        self.recipe = Recipe(arguments, source)
        self.data = record

    @property
    def levels(self) -> list[Any]:
        """The answers from lowest to highest, and then those of any items that have their own."""
        return self.data.levels
