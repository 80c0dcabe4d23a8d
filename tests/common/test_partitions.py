import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from comparisons import agreement
from heterofit import InputError


@pytest.mark.parametrize("seed", range(5))
def test_measures_match_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    a = rng.integers(4, size=60)
    b = np.where(rng.random(60) < 0.6, a, rng.integers(3, size=60))
    found = agreement(a, [f"group {label}" for label in b])
    joint = metrics.mutual_info_score(10 * a + b, 10 * a + b)
    assert found.ari == pytest.approx(metrics.adjusted_rand_score(a, b))
    assert found.one_minus_nvi == pytest.approx(metrics.mutual_info_score(a, b) / joint)
    nmi = metrics.normalized_mutual_info_score(a, b, average_method="max")
    assert found.one_minus_nid == pytest.approx(nmi)
    assert (found.table.to_numpy() == pd.crosstab(a, b).to_numpy()).all()


def test_trivial_partitions():
    assert agreement([1, 1, 1], [2, 2, 2]).ari == agreement([1, 2, 3], [3, 1, 2]).one_minus_nvi == 1
    assert agreement([1, 1, 1], [1, 1, 2]).ari == 0


def test_series_are_matched_by_id():
    labels = pd.Series([1, 1, 2, 3], list("abcd"))
    assert agreement(labels, labels.iloc[::-1]).ari == 1
    with pytest.raises(InputError, match="only one has d"):
        agreement(labels, labels.iloc[:3])
