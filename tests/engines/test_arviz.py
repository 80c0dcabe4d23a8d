"""ArviZ's own functions on `to_arviz()`, in whichever version is installed."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmodels
from bayesmodels import idata
from bayesmodels.importing import import_arviz
from heterofit import OrdinalMixture, VarianceClusters
from tests.support import ITEMS, LABS, simulated_labs, simulated_survey, stored

pytestmark = [pytest.mark.libraries, pytest.mark.filterwarnings("ignore:Estimated shape parameter")]
az = import_arviz()
OLD = az.__version__.startswith("0.")


def elpd(loo):
    return loo.elpd_loo if OLD else loo.elpd


@pytest.mark.parametrize(
    ("kind", "variable", "row"),
    [
        ("variance", "unit_sd", "unit_sd[Lab1]"),
        ("growth", "beta", "beta[Intercept]"),
        ("ordinal", "proportions", "proportions[1]"),
    ],
)
def test_summary_plots_loo_compare_and_netcdf(kind, variable, row, tmp_path):
    _, posterior = stored(kind)
    trace = posterior.to_arviz()
    mean = posterior.inference.pooled[variable][:, 0].mean()
    assert float(az.summary(trace).loc[row, "mean"]) == pytest.approx(mean, rel=0.05, abs=0.02)
    assert elpd(az.loo(trace)) == pytest.approx(posterior.loo().elpd, abs=0.3)
    assert set(az.compare({"a": trace, "b": posterior.to_arviz(seed=1)}).index) == {"a", "b"}
    az.plot_trace(trace, var_names=variable)
    assert sum(len(axes.lines) for axes in plt.gcf().axes) >= 4
    if OLD:
        az.plot_ppc(trace, num_pp_samples=20)
    else:
        (az.plot_ppc_rootogram if kind == "ordinal" else az.plot_ppc_dist)(trace)
    assert plt.gcf().axes[0].has_data()
    observed, simulated = (trace[group]["y"] for group in ("observed_data", "posterior_predictive"))
    assert simulated.shape == (2, 25, posterior.n_obs)
    assert abs(simulated.mean() - observed.mean()) < 0.1 * observed.std()
    trace.to_netcdf(tmp_path / "trace.nc")
    assert_allclose(az.from_netcdf(tmp_path / "trace.nc")["posterior_predictive"]["y"], simulated)
    posterior.idata.to_netcdf(tmp_path / "idata.nc")


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(lab=pd.Categorical(t.lab)).set_axis([7] * len(t)),
        lambda t: t.assign(lab=pd.to_datetime("2020-01-0" + t.lab.str[-1], utc=True)),
        lambda t: t.assign(lab=t.lab + "é", a="x", b=t.index).set_index(["a", "b"]),
    ],
)
def test_any_labels_can_be_written(change, tmp_path):
    model = VarianceClusters(LABS, change(simulated_labs([0.1, 0.1, 0.5], 8)))
    bayesmodels.fit(model, draws=50, tune=100).to_arviz().to_netcdf(tmp_path / "trace.nc")
    assert az.loo(az.from_netcdf(tmp_path / "trace.nc")).n_data_points == 24
    assert len(set(bayesmodels.build(model).coords["row"])) == 24


def test_large_groups_are_thinned_in_step_and_ordinal_answers_are_numbered(monkeypatch):
    words, survey = ["never", "rarely", "at times", "often", "always"], simulated_survey(50)
    worded = survey[ITEMS].replace(dict(enumerate(words, 1)))
    model = OrdinalMixture("~ 1", worded, items=ITEMS, clusters=1, levels=words)
    posterior = bayesmodels.fit(model, draws=100, tune=100)
    monkeypatch.setattr(idata, "LOG_LIKELIHOOD_CELLS", 10_000)
    trace = posterior.to_arviz()
    assert list(trace["log_likelihood"]["draw"]) == list(trace["posterior"]["draw"])
    assert set(trace["posterior_predictive"]["draw"].values) < set(
        trace["posterior"]["draw"].values
    )
    assert trace["log_likelihood"]["y"].size == 10_000
    answers = survey[ITEMS].to_numpy()
    assert_allclose(trace["observed_data"]["y"], answers[~np.isnan(answers)])
    assert set(np.unique(posterior.posterior_predictive(5))) == set(words)
