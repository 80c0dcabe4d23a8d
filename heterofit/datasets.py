"""The example data. The R packages that distribute these tables are under the GPL."""

from importlib import resources

import pandas as pd

__all__ = ["arthritis", "bfi", "chickweight", "coop", "gagurine"]


def _read(name: str) -> pd.DataFrame:
    with resources.files("heterofit").joinpath("data", f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def coop() -> pd.DataFrame:
    """252 assays (``Conc``) of 7 specimens (``Spc``) in batches (``Bat``) by 6 labs (``Lab``).

    Analytical Methods Committee (1987), The Analyst 112; R package MASS.

    Returns
    -------
    DataFrame
        A row for each assay.
    """
    return _read("coop")


def chickweight() -> pd.DataFrame:
    """The ``weight`` in grams of 50 chicks (``Chick``) on 4 diets (``Diet``) by day (``Time``).

    Crowder and Hand (1990); R package datasets.

    Returns
    -------
    DataFrame
        A row for each weighing.
    """
    return _read("chickweight")


def gagurine() -> pd.DataFrame:
    """The concentration of glycosaminoglycans (``GAG``) in the urine of 314 children, by ``Age``.

    S. Prosser, in Venables and Ripley (2002); R package MASS.

    Returns
    -------
    DataFrame
        A row for each child.
    """
    return _read("gagurine")


def arthritis() -> pd.DataFrame:
    """Self-assessments ``y`` (1 to 5) of 302 patients (``id``) at 3 visits (``time``).

    ``sex`` 1 is female and ``trt`` 1 is placebo.
    Lipsitz, Kim and Zhao (1994), Statistics in Medicine 13; R package multgee.

    Returns
    -------
    DataFrame
        A row for each visit.
    """
    return _read("arthritis")


def bfi() -> pd.DataFrame:
    """How well 25 statements about personality fit 2,800 people, from 1 (least) to 6.

    There are five each for agreeableness (``A1`` to ``A5``), conscientiousness (``C``),
    extraversion (``E``), neuroticism (``N``) and openness (``O``). A1, C4, C5, E1, E2, O2 and O5
    are worded the other way. ``gender`` 1 is male, and ``education`` runs from 1 to 5.
    Revelle, Wilt and Rosenthal (2010); R package psych.

    Returns
    -------
    DataFrame
        A row for each person.
    """
    return _read("bfi")
