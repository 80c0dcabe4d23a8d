"""The description of an ordinal mixture."""

from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict

from heterofit import limits
from heterofit.errors import ArgumentError, listing
from heterofit.models import Model, Recipe, taken
from heterofit.ordinal.answer_table import ItemTable
from heterofit.ordinal.data import OrdinalData
from heterofit.ordinal.describing import Choices, Formulas, describe, form_of
from heterofit.ordinal.structures import PAPER


class OrdinalArguments(TypedDict):
    formula: str
    clusters: int
    items: list[str] | None
    subject: str | None
    item: str | None
    levels: list[Any] | None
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
    levels : list, optional
        The answers from lowest to highest. Text needs it, unless numbered as in ``"1 - Never"``.
    shared : str, optional
        Covariates with one effect for all clusters, such as ``"age + C(sex)"``.
    item_effects : {'none', 'shared', 'by_cluster'}
        Only ``"by_cluster"`` lets a cluster be high on some items and low on others.
    cutpoints : {'shared', 'by_item', 'free'}
        ``"by_item"`` gives each item its own, so that items may be on different scales.
        ``"free"`` gives each cluster its own probabilities for each item.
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
        levels: Sequence[Any] | None = None,
        shared: str | None = None,
        item_effects: str = "none",
        cutpoints: str = "shared",
        shrinkage: float | None = None,
        membership: str | None = None,
        weights: str | None = None,
        reverse: str | Sequence[Any] | None = None,
        link: str = "logit",
        item_covariates: Any = None,
        item_clusters: int | None = None,
    ) -> None:
        choices = Choices(clusters, item_effects, cutpoints, shrinkage, link, item_clusters)
        choices.check()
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
        form = form_of(formulas, data, items, subject, item, weights, item_table)
        turned = [reverse] if isinstance(reverse, str) else [] if reverse is None else list(reverse)
        columns = [*form.answer_columns, *form.required, *filter(None, [weights])]
        with taken(data, columns) as (source, table):
            record = describe(table, form, formulas, choices, levels, turned)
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
            levels=None if levels is None else record.levels,
            shared=shared,
            item_effects=item_effects,
        )
        further = {
            "cutpoints": cutpoints if by_item else None,
            "shrinkage": record.structure.shrinkage,
            "membership": membership,
            "weights": weights,
            "reverse": list(map(str, record.mirrors)) or None,
            "link": None if link == "logit" else link,
            "item_covariates": item_table.values or None,
            "item_clusters": self.item_clusters,
        }
        arguments |= {name: value for name, value in further.items() if value is not None}
        self.recipe = Recipe(arguments, source)
        self.data = record

    @property
    def levels(self) -> list[Any]:
        """The answers from lowest to highest."""
        return self.data.levels
