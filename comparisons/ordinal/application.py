"""Section 5 of Preedalikit et al. (2023) and its appendices: the arthritis trial."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import frequentist
from comparisons.exhibits import BESIDE, KEY, Shown, Verdict, beside, by_share, tally
from comparisons.ordinal.studies import gower, medoids
from comparisons.studies.measures import TITLES
from comparisons.studies.methods import published
from heterofit import OrdinalMixture, datasets
from heterofit.errors import ArgumentError
from heterofit.numerics.partitions import order_groups
from heterofit.reporting.agreement import agreement, measures
from heterofit.reporting.sections import Table
from heterofit.runtime.parallel import generator

_BOTH = "age + placebo"
_SAME = 0.02
"""Log-likelihoods that agree within the paper's rounding."""
_TABLE_3 = {
    ("1", ""): ([4.20, 1.26, -1.41, -4.04], [0.17, 0.25, 0.14, 0.13]),
    (_BOTH, ""): ([3.64, 1.20, -1.50, -3.34], [0.12, 0.15, 0.24, 0.18]),
    (_BOTH, ":age"): ([0.56, 0.02, -0.22, 0.58], [0.15, 0.25, 0.12, 0.13]),
    (_BOTH, ":placebo"): ([0.23, -0.84, -0.82, -2.00], [0.14, 0.22, 0.25, 0.17]),
}
"""By the model and the term's ending: each cluster's estimate, and its error."""
_AGES = {
    "Without covariates": [45.5, 35.0, 54.5, 50.2, 53.5, 53.6, 57.4, 52.5],
    "With age and treatment": [46.5, 41.0, 50.8, 49.2, 50.5, 51.1, 53.4, 50.1],
    "Medoids": [45.8, 46.0, 51.4, 49.9, 51.1, 51.7, 51.3, 50.1],
}
"""Tables 14 and 15: by cluster, placebo and then the drug."""


@dataclass(frozen=True, eq=False)
class Arthritis:
    table: pd.DataFrame | None
    formula: str | None
    seed: int
    _fits: dict[tuple[str, int, bool], Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.table is not None:
            raise ArgumentError("The arthritis data are public, so this paper takes no others.")

    @cached_property
    def patients(self) -> pd.DataFrame:
        """The 289 with all three visits."""
        wide = datasets.arthritis().pivot(
            index=["id", "sex", "age", "trt"], columns="time", values="y"
        )
        wide = wide.dropna().rename(columns="month{}".format).reset_index()
        return wide.assign(placebo=1 * (wide["trt"] == 1), female=1 * (wide["sex"] == 1))

    @cached_property
    def outlying(self) -> pd.Series:
        """The ages, with 3% of them made 100 to 150. The paper does not say how large its are."""
        ages, rng = self.patients["age"].copy(), generator(self.seed)
        chosen = rng.choice(len(ages), round(0.03 * len(ages)), replace=False)
        ages.iloc[chosen] = rng.integers(100, 151, len(chosen))
        return ages

    def model(self, covariates: str, clusters: int, outliers: bool = False) -> OrdinalMixture:
        """Age is in SDs from its mean."""
        age = self.outlying if outliers else self.patients["age"]
        table = self.patients.assign(age=(age - age.mean()) / age.std())
        return OrdinalMixture(
            f"~ {covariates}", table, items="month*", subject="id", clusters=clusters
        )

    def fit(self, covariates: str, clusters: int, outliers: bool = False) -> Any:
        if (key := (covariates, clusters, outliers)) not in self._fits:
            self._fits[key] = frequentist.fit(self.model(*key), seed=self.seed)
        return self._fits[key]

    @cached_property
    def papers_maximum(self) -> Any:
        """With age and treatment, the one that is reached from the estimates of Table 3."""
        start = {
            f"cluster[{r}]{ending}": value
            for (covariates, ending), (values, _) in _TABLE_3.items()
            for r, value in enumerate(values, 1)
            if covariates == _BOTH
        }
        return frequentist.fit(self.model(_BOTH, 4), start=start)

    @property
    def pair(self) -> dict[str, Any]:
        """The two fits that the paper describes."""
        return {"1": self.fit("1", 4), _BOTH: self.papers_maximum}

    def mean_ages(self, labels: Any) -> np.ndarray:
        means = self.patients.groupby([np.asarray(labels), "placebo"])["age"].mean()
        return means.reindex([(r, arm) for r in range(1, 5) for arm in (1, 0)]).to_numpy()


def _criteria(trial: Arthritis, outliers: bool) -> tuple[pd.DataFrame, Table]:
    """Each model's fit and its gain on the published log-likelihood; and the table."""
    rows = published("ordinal/published_models.csv")
    rows = rows.dropna(subset=(name := "outliers_loglik" if outliers else "loglik"))
    fits = [trial.fit(row.covariates, row.clusters, outliers) for row in rows.itertuples()]
    count, ours = np.array([(fit.n_parameters, fit.loglik) for fit in fits]).T
    differs = (np.abs(ours - rows[name]) > _SAME) & (not outliers)
    columns: dict[str, Any] = {"Parameters": count.astype(int)}
    columns["Log-likelihood"] = beside(ours, rows[name], 2, differs)
    for criterion, price in (("AIC", 2.0), ("BIC", np.log(fits[0].n_obs))):
        columns[criterion] = beside(price * count - 2 * ours, price * count - 2 * rows[name], 2)
    columns["Findings"] = [
        ", ".join(dict.fromkeys(found.code for found in fit.findings)) for fit in fits
    ]
    index = pd.MultiIndex.from_arrays(
        [rows["covariates"].replace("1", "none"), rows["clusters"]], names=["Covariates", "R"]
    )
    note = BESIDE if outliers else KEY
    note += " The published AIC and BIC are worked out from the published log-likelihood."
    return rows.assign(fit=fits, gain=ours - rows[name]), Table(
        "", pd.DataFrame(columns, index), note
    )


def _best(rows: pd.DataFrame, criterion: str) -> Any:
    return min(rows["fit"], key=lambda fit: getattr(fit, criterion))


def _named(fit: Any) -> str:
    covariates = " and ".join(fit.model.data.own_names) or "no covariates"
    return f"{fit.model.clusters} clusters with {covariates}"


def models(trial: Arthritis) -> Shown:
    rows, table = _criteria(trial, False)
    same, higher = rows["gain"].abs() <= _SAME, rows["gain"] > _SAME
    reason = (
        f"{tally(same, 'log-likelihood')} agree. In {higher.sum()} we find a higher maximum, by up "
        f"to {rows['gain'].max():.0f}, and in {(~same & ~higher).sum() or 'none'} a lower."
    )
    note = (
        f"Our AIC chooses {_named(_best(rows, 'aic'))}, and our BIC {_named(_best(rows, 'bic'))}. "
        "The paper's choose 4 clusters with age and placebo, and 4 with no covariates."
    )
    if extreme := sum(
        "slopes_extreme" in {f.code for f in fit.findings} for fit in rows["fit"][higher]
    ):
        note += (
            f" Of our higher maxima, {extreme} have slopes so extreme that they should not be "
            "trusted."
        )
    return Shown(by_share(same), reason, [table], notes=[note])


def _higher(trial: Arthritis) -> str:
    return (
        "With covariates, ours is the maximum that is reached from the estimates of Table 3. Its "
        f"log-likelihood is {trial.papers_maximum.loglik:.2f}, and the paper's is -1050.39. The "
        f"highest that we find is {trial.fit(_BOTH, 4).loglik:.2f}."
    )


def estimates(trial: Arthritis) -> Shown:
    columns, agrees = {}, dict[str, list[bool]]()
    for (covariates, ending), (values, errors) in _TABLE_3.items():
        ours = (
            trial.pair[covariates].estimates().loc[[f"cluster[{r}]{ending}" for r in range(1, 5)]]
        )
        differs = (ours["estimate"] - values).abs() > 0.02
        agrees.setdefault(covariates, []).extend(~differs)
        name = f"δ of {ending[1:]}" if ending else "α"
        model = "Model (3)" if covariates == "1" else "Model (4)"
        columns[model, name] = beside(ours["estimate"], values, 2, differs)
        columns[model, f"SE of {name}"] = beside(ours["se"], errors, 2)
    reason = (
        f"Without covariates {sum(agrees['1'])} of 4 estimates agree. With them "
        f"{sum(agrees[_BOTH])} of 12 do, at a log-likelihood of {trial.papers_maximum.loglik:.2f} "
        "where the paper has -1050.39. It does not say how age is scaled or its errors found."
    )
    note = f"{KEY} Our age is in SDs from its mean. The errors are not compared."
    table = Table("", pd.DataFrame(columns, pd.RangeIndex(1, 5, name="Cluster")), note)
    return Shown(
        by_share([all(own) for own in agrees.values()]), reason, [table], notes=[_higher(trial)]
    )


def agreements(trial: Arthritis) -> Shown:
    rows = published("ordinal/published_models.csv").dropna(subset="ari")
    rows = rows.sort_values("clusters", kind="stable")
    pairs = [
        (trial.fit("1", r.clusters), trial.fit(r.covariates, r.clusters)) for r in rows.itertuples()
    ]
    ours = pd.DataFrame([measures(agreement(a.labels, b.labels)) for a, b in pairs], rows.index)
    differs = (ours - rows[ours.columns]).abs() > 0.011
    higher = np.array([fit.loglik for _, fit in pairs]) > rows["loglik"] + _SAME
    columns = {TITLES[name]: beside(ours[name], rows[name], 2, differs[name]) for name in ours}
    index = pd.MultiIndex.from_arrays(
        [rows["clusters"], rows["covariates"]], names=["R", "None against"]
    )
    frame = pd.DataFrame(columns | {"Our maximum is higher": higher.to_numpy()}, index)
    apart = differs.any(axis=1)
    reason = (
        f"{tally(~apart, 'row')} agree. In {(apart & higher).sum()} of the others we have a higher "
        f"maximum; in {(apart & ~higher).sum()} we do not, and know of no cause."
    )
    return Shown(by_share(~apart), reason, [Table("", frame, KEY)])


def members(trial: Arthritis) -> Shown:
    """The paper numbers the patients by their row."""
    theirs, tables, same = published("ordinal/published_clusters.csv"), [], []
    numbers = theirs.index + 1
    for (covariates, fit), name in zip(
        trial.pair.items(), ("no_covariates", "age_placebo"), strict=True
    ):
        ours = fit.labels.loc[theirs["id"]].to_numpy()
        same.append(ours == theirs[name])
        listed = {
            r: [
                " ".join(map(str, numbers[chosen]))
                for chosen in (ours == r) & np.array([np.ones(len(ours), bool), ~same[-1]])
            ]
            for r in range(1, 5)
        }
        frame = pd.DataFrame.from_dict(
            listed, "index", columns=["Patients", "Elsewhere in the paper"]
        )
        tables.append(
            Table("Model (3)" if covariates == "1" else "Model (4)", frame.rename_axis("Cluster"))
        )
    reason = (
        f"Without covariates, {tally(same[0], 'patient').lower()} are in the published cluster. "
        f"With them {same[1].sum()} are, since our estimates differ from Table 3's."
    )
    return Shown(by_share(same), reason, tables, notes=[_higher(trial)])


def _ages(trial: Arthritis, labels: dict[str, Any]) -> tuple[np.ndarray, Table]:
    """Which agree, by row; and the table."""
    ours = np.array([trial.mean_ages(own) for own in labels.values()])
    theirs = np.array([_AGES[name] for name in labels])
    differs = ~(np.abs(ours - theirs) <= 0.06)
    columns = pd.MultiIndex.from_product([[f"R{r}" for r in range(1, 5)], ["Placebo", "Drug"]])
    cells = np.reshape(beside(ours, theirs, 1, differs), ours.shape)
    return ~differs, Table("", pd.DataFrame(cells, list(labels), columns), KEY)


def ages(trial: Arthritis) -> Shown:
    agrees, table = _ages(
        trial, dict(zip(_AGES, (f.labels for f in trial.pair.values()), strict=False))
    )
    theirs = published("ordinal/published_clusters.csv").set_index("id").loc[trial.patients["id"]]
    follows, implied = _ages(
        trial, dict(zip(_AGES, (theirs[name] for name in theirs), strict=False))
    )
    reason = (
        f"{tally(agrees, 'mean')} agree. The paper's own clusters of Table 13 give "
        f"{follows[0].sum()} of its 8 means without covariates, and {follows[1].sum()} of 8 with "
        "them."
    )
    tables = [table, Table("From the published clusters", implied.frame)]
    return Shown(by_share(agrees), reason, tables, notes=[_higher(trial)])


def medoid_ages(trial: Arthritis) -> Shown:
    answers = trial.papers_maximum.model.data.y
    labels = order_groups(medoids(gower(answers.astype(float)), 4), -answers.mean(axis=1)) + 1
    agrees, table = _ages(
        trial, {"With age and treatment": trial.papers_maximum.labels, "Medoids": labels}
    )
    reason = (
        f"Of the medoids' 8 means {agrees[1].sum()} agree; many distances tie, so programs may "
        f"place a patient differently. Of the mixture's {agrees[0].sum()} do, as in Table 14."
    )
    return Shown(by_share(agrees), reason, [table])


def with_outliers(trial: Arthritis) -> Shown:
    rows, table = _criteria(trial, True)
    best, outlying = _best(rows, "aic"), trial.outlying.to_numpy() >= 100
    purest = pd.Series(outlying).groupby(best.labels.to_numpy()).mean().max()
    reason = (
        "The paper's outlying ages are not given; ours are 100 to 150. Its AIC adds a fifth "
        f"cluster, which holds them. Ours chooses {best.model.clusters}, and at most {purest:.0%} "
        "of any one are outliers."
    )
    nested = np.array([trial.fit("1", clusters).loglik for clusters in rows["clusters"]])
    note = (
        f"{tally(rows['outliers_loglik'] < nested - _SAME, 'published log-likelihood')} are below "
        "that of the same number of clusters with no covariates. Those cannot be maxima, whatever "
        "the ages were."
    )
    return Shown(Verdict.STAND_IN, reason, [table], notes=[note])
