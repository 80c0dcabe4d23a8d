import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import comparisons
import frequentist
from comparisons.studies.outcomes import reordered
from tests.support import SIX_MODELS, figure_texts, survey_model


@pytest.mark.parametrize("options", [{}, {"shared": "w"}, {"clusters": 1}])
@pytest.mark.parametrize("equation", SIX_MODELS)
def test_crosscheck(equation, options):
    fit = frequentist.fit(survey_model(equation, **options), starts=2)
    assert comparisons.crosscheck(fit).difference < 1e-6


def test_clusters_are_matched_before_comparing(arthritis_posterior):
    fit = frequentist.fit(arthritis_posterior.model)
    plain = comparisons.compare(fit, arthritis_posterior)
    shuffled = comparisons.compare(fit, reordered(arthritis_posterior, np.array([2, 0, 3, 1])))
    assert_frame_equal(plain.table, shuffled.table)
    assert "are matched" in shuffled.explanation
    assert plain.agreement.ari > 0.5
    for kind in ("effects", "certainty"):
        assert {"frequentist (EM)", "Bayesian"} <= set(figure_texts(plain.plot(kind)))
