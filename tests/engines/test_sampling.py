"""Compiling, falling back, stopping and showing progress, through `fit`."""

import _thread
import dataclasses
import json
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import nullcontext
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import bayesmodels
from bayesmodels.records import Sampler
from comparisons import study_from_fit
from heterofit import GrowthCurve, InputError, VarianceClusters, datasets
from heterofit.runtime import progress
from heterofit.runtime.parallel import as_worker
from tests.support import (
    LABS,
    labs_model,
    separate_command,
    simulated_growth,
    simulated_labs,
    simulated_survey,
    survey_model,
)

SHORT = {"draws": 300, "tune": 200, "chains": 2}


def line():
    return GrowthCurve("size ~ age", simulated_growth(), "1")


def assert_same_posterior(first, second):
    first, second = first.estimates(), second.estimates()
    assert (np.abs(first["estimate"] - second["estimate"]) < 0.4 * first["se"]).all()
    assert_allclose(first["se"], second["se"], rtol=0.3)


def without_nutpies_record(patch):
    patch.setitem(sys.modules, "nutpie.compile_pymc", ModuleType("emptied"))


def with_its_fields_renamed(patch):
    renamed = SimpleNamespace(CompiledPyMCModel=dataclasses.make_dataclass("Renamed", ["size"]))
    patch.setitem(sys.modules, "nutpie.compile_pymc", renamed)


def without_its_raw_trace(patch):
    from bayesmodels.sampling import nuts

    launch = nuts.launch
    patch.setattr(nuts, "launch", lambda *a, return_raw_trace=False, **k: launch(*a, **k))


def without_an_operation_of_pytensor(patch):
    patch.delattr(sys.modules["pytensor.tensor.shape"], "Shape_i")
    patch.delattr("bayesmodels.backend.tensors")
    for name in ("sampling.direct", "backend.program", "backend.tensors"):
        patch.delitem(sys.modules, f"bayesmodels.{name}")


def without_a_call_of_llvmlite(patch):
    from bayesmodels.backend.machine import machine_code

    machine_code.cache_clear()
    patch.delattr("llvmlite.binding.create_context")


def with_an_operation_that_means_something_else(patch):
    from pytensor.scalar import Exp

    from bayesmodels.backend.scalars import SCALARS

    patch.setitem(SCALARS, Exp, lambda x, usual=SCALARS[Exp]: 1.0001 * usual(x))


def with_a_gradient_of_another_shape(patch):
    from bayesmodels.sampling import direct

    def graphs_of(target, usual=direct.graphs_of):
        first, *rest = usual(target).gradient_and_logp
        return dataclasses.replace(usual(target), gradient_and_logp=[first.sum(), *rest])

    patch.setattr(direct, "graphs_of", graphs_of)


def with_its_callbacks_arguments_in_another_order(patch):
    from nutpie import compile_pymc

    def make(*arguments, usual=compile_pymc._make_c_logp_func):
        return lambda dim, x_, logp_, out_, user_data_: 0, usual(*arguments)[1]

    patch.setattr(compile_pymc, "_make_c_logp_func", make)


def with_another_status_for_a_rejected_point(patch):
    from nutpie import compile_pymc

    def logp(dim, x_, out_, logp_, user_data_):
        if not np.isfinite(out_).all():
            return -3
        return 0

    usual = compile_pymc._make_c_logp_func
    patch.setattr(compile_pymc, "_make_c_logp_func", lambda *given: (logp, usual(*given)[1]))


def with_a_callback_that_nutpie_reads_otherwise(patch):
    from bayesmodels.sampling import direct

    wrong = direct._CALLBACKS.replace("(ptr %values, ptr %outputs,", "(ptr %values, ptr %chain,")
    patch.setattr(direct, "_CALLBACKS", wrong.replace("i64 %expanded)", "i64 1)"))


LOSSES = [
    without_nutpies_record,
    with_its_fields_renamed,
    without_its_raw_trace,
    without_an_operation_of_pytensor,
    without_a_call_of_llvmlite,
]
SILENT_CHANGES = {
    with_an_operation_that_means_something_else: "and PyTensor",
    with_a_gradient_of_another_shape: "the shape of the parameters",
    with_its_callbacks_arguments_in_another_order: "nutpie's logp is now",
    with_another_status_for_a_rejected_point: "nutpie's logp now returns",
    with_a_callback_that_nutpie_reads_otherwise: "does not store",
}


@pytest.mark.libraries
@pytest.mark.falls_back
@pytest.mark.parametrize("take_away", [*LOSSES, *SILENT_CHANGES])
def test_the_loss_of_a_private_part_leads_to_nutpies_own_compiler(take_away, monkeypatch, caplog):
    from bayesmodels.sampling.nuts import nutpie

    def compile_pymc_model(model, **options):
        raise LookupError("reached")

    model = GrowthCurve("size ~ sex", simulated_growth(), "ispline(age, df=2)")
    bayesmodels.fit(model, draws=10, tune=50, chains=1)
    monkeypatch.setattr(nutpie, "compile_pymc_model", compile_pymc_model)
    take_away(monkeypatch)
    with pytest.raises(LookupError, match="reached"):
        bayesmodels.fit(model, draws=10, tune=50, chains=1)
    (notice,) = caplog.messages
    assert re.fullmatch(r"The quick compiler cannot be used \(\w+Error: .*", notice)
    assert SILENT_CHANGES.get(take_away, "") in notice


@pytest.mark.slow
@pytest.mark.falls_back
def test_nutpies_own_compiler_gives_the_same_posterior(monkeypatch, caplog):
    usual, fits = bayesmodels.fit(line(), **SHORT), []
    for take_away in [*LOSSES, *SILENT_CHANGES]:
        with monkeypatch.context() as patch, as_worker() if fits else nullcontext():
            take_away(patch)
            fits.append(bayesmodels.fit(line(), **SHORT))
        assert_frame_equal(fits[-1].estimates(), fits[0].estimates())
    assert len(caplog.messages) == 1
    assert_same_posterior(usual, fits[0])
    assert not fits[0].estimates().equals(usual.estimates())

    other = GrowthCurve("size ~ age", simulated_growth(25, seed=1), "1")
    usual = bayesmodels.fit(other)
    without_nutpies_record(monkeypatch)
    assert_same_posterior(usual, bayesmodels.fit(other))


@pytest.mark.slow
@pytest.mark.falls_back
def test_an_operation_that_cannot_be_lowered_falls_back(caplog):
    from bayesmodels.blueprints import pm, pt

    with bayesmodels.build(line()) as built:
        pm.Deterministic("ordered", pt.sort(built["beta"]))
        pm.Uniform("share", 2, 3)
    posterior = bayesmodels.fit(line(), pymc_model=built, **SHORT)
    assert ["Sort" in message for message in caplog.messages] == [True]
    draws = posterior.idata["posterior"]
    assert_array_equal(draws["ordered"], np.sort(draws["beta"]))
    assert draws["share"].mean() == pytest.approx(2.5, abs=0.1)
    assert_same_posterior(bayesmodels.fit(line(), **SHORT), posterior)


@pytest.mark.slow
def test_other_data_of_one_structure_compile_nothing():
    from bayesmodels.backend.machine import machine_code

    for make, options in (
        (lambda k: VarianceClusters(LABS, simulated_labs([1, 2] * (9 + k), 5 + k)), {"values": 6}),
        (lambda k: GrowthCurve("size ~ age + (1 | id)", simulated_growth(20 + k, seed=k)), {}),
        (lambda k: survey_model("(3)", simulated_survey(100 + k, seed=k)), {}),
    ):
        compiled = []
        for k in range(3):
            bayesmodels.fit(make(k), draws=10, tune=50, chains=1, **options)
            compiled.append(machine_code.cache_info().misses)
        assert len(set(compiled)) == 1


@pytest.mark.libraries
def test_chains_go_on_until_the_diagnostics_pass_and_their_settings_repeat_them(monkeypatch):
    from bayesmodels import convergence

    model = labs_model("coop")
    usual = bayesmodels.fit(model, fusion="laplace")
    count = usual.inference.sample.shape[1]
    assert 500 <= count < 1000
    monkeypatch.setattr(convergence, "MIN_ESS", 2 * usual.diagnostics().min_ess_bulk)
    longer = bayesmodels.fit(model, fusion="laplace")
    assert longer.converged
    assert longer.inference.sample.reruns == 0
    assert_array_equal(
        longer.inference.sample.draws["beta"][:, :count], usual.inference.sample.draws["beta"]
    )
    assert_frame_equal(
        bayesmodels.fit(model, **longer.inference.settings).estimates(), longer.estimates()
    )
    with as_worker():
        assert_frame_equal(bayesmodels.fit(model, fusion="laplace").estimates(), longer.estimates())


@pytest.mark.libraries
def test_single_precision_in_pytensor_changes_nothing():
    from bayesmodels.blueprints import pytensor

    model = GrowthCurve("size ~ age + I(age**2) + sex", simulated_growth(), "1")
    with pytensor.config.change_flags(floatX="float32"):
        single = bayesmodels.fit(model, **SHORT)
    assert (
        single.inference.pooled["beta"] != single.inference.pooled["beta"].astype("float32")
    ).any()
    assert_frame_equal(single.estimates(), bayesmodels.fit(model, **SHORT).estimates())


@pytest.mark.libraries
def test_a_density_that_is_nowhere_finite_is_a_clear_error(caplog):
    from bayesmodels.blueprints import pm, pt

    with bayesmodels.build(line()) as built:
        pm.Potential("impossible", pt.log(-built["sd_scale"]))
    with pytest.raises(InputError, match=r"The sampler failed .* Check the priors"):
        bayesmodels.fit(line(), pymc_model=built)
    assert not caplog.records


@pytest.mark.libraries
def test_a_dimension_of_length_one_is_not_stretched_and_the_advice_works():
    from bayesmodels.blueprints import pm

    def changed(pick):
        with bayesmodels.build(line()) as built:
            built.add_coord("era", ["2020"])
            shift = pm.Normal("shift", 0, 1, dims="era")
            pm.Normal("earlier", pick(shift), 2, observed=[1.0, 2, 3, 4, 5])
        return bayesmodels.fit(line(), pymc_model=built, draws=1000, tune=200, chains=2)

    with pytest.raises(InputError, match=r"evaluate earlier .* length one .* x\[0\]"):
        changed(lambda shift: shift)
    with pytest.raises(InputError, match=r"evaluate earlier .* out of bounds"):
        changed(lambda shift: shift[[0, 0, 0, 0, 1]])
    draws = changed(lambda shift: shift[0]).idata["posterior"]["shift"]
    assert draws.mean() == pytest.approx(3.75 / 2.25, abs=0.08)


@pytest.mark.libraries
def test_a_deterministic_that_fails_at_some_draws_is_a_clear_error():
    from pytensor.raise_op import Assert

    from bayesmodels.blueprints import pm

    with bayesmodels.build(line()) as built:
        shift = pm.Normal("shift")
        pm.Deterministic("positive", Assert()(shift, shift > -1) > 0)
    with pytest.raises(InputError, match="a Deterministic of the model fails a check"):
        bayesmodels.fit(line(), pymc_model=built, **SHORT)


@pytest.mark.libraries
def test_ctrl_c_stops_every_chain(monkeypatch):
    from bayesmodels.sampling import nuts

    processes, launch = [], nuts.launch

    def launch_and_interrupt(*arguments, **options):
        processes.append(launch(*arguments, **options))
        if len(processes) == 1:
            threading.Timer(0.2, _thread.interrupt_main).start()
        return processes[-1]

    bayesmodels.fit(labs_model("coop"), draws=10, tune=50, chains=1)  # after any trial run
    monkeypatch.setattr(nuts, "launch", launch_and_interrupt)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            bayesmodels.fit(labs_model("coop"), draws=100_000)
    finally:
        signal.signal(signal.SIGINT, before)
    assert all(process.is_finished for process in processes)


def test_a_long_fit_logs_its_draws_and_the_time_left_unless_it_is_in_a_study(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0.0)
    with caplog.at_level("INFO", "heterofit"):
        with progress.without_progress():
            bayesmodels.fit(labs_model("coop"), draws=500)
        assert not caplog.messages
        bayesmodels.fit(labs_model("coop"), draws=2000)
    assert re.fullmatch(r"Sampling: [\d,]+ of 10,400 draws, about \d+ s left\.", caplog.messages[0])


@pytest.mark.slow
def test_a_script_hears_of_progress_and_never_sees_another_arviz(tmp_path):
    code = """
import os, pathlib, sys, bayesmodels, heterofit
def replace(path, target, usual=pathlib.Path.replace):
    if path.parent.parent.samefile(sys.argv[1]):  # ArviZ's note, which another process moves first
        usual(path, target)
    return usual(path, target)
pathlib.Path.replace = replace
os.environ["XDG_CACHE_HOME"] = sys.argv[1]
seen = set()
class Watch:
    def find_spec(name, *_):
        if "arviz" in sys.modules:
            seen.add("__file__" in vars(sys.modules["arviz"]))
sys.meta_path.insert(0, Watch)
from heterofit.runtime import progress
progress._FIRST_LINE_SECONDS = 0.0
labs = heterofit.VarianceClusters("log(Conc) ~ Spc + (1 | Lab)", heterofit.datasets.coop())
bayesmodels.fit(labs).summary()
assert seen == {True} and os.environ["XDG_CACHE_HOME"] == sys.argv[1]
assert sys.modules["nutpie.sample"].arviz is sys.modules["arviz"]
"""
    command = [sys.executable, "-c", code, tmp_path]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.match(r"Sampling: [\d,]+ of 4,400 draws", run.stderr)


@pytest.mark.libraries
def test_the_command_finishes_in_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "home").touch()  # a file, so that even root can make nothing under it
    (tmp_path / "spare room").mkdir()
    datasets.coop().to_csv(tmp_path / "labs.csv")
    env = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    env |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "spare room")}
    flags = ["--value", "Conc", "--lab", "Lab", "--draws", 50, "--chains", 2, "--json"]
    run = separate_command("variance", tmp_path / "labs.csv", *flags, env=env)
    assert run.returncode == 0 and "quick compiler" not in run.stderr, run.stderr
    assert "bayes" in json.loads(run.stdout)
    assert not list((tmp_path / "spare room").iterdir())


def test_a_study_from_a_fit_repeats_its_draws_only_if_the_user_chose_them(coop_posterior):
    chosen = bayesmodels.fit(coop_posterior.model, **SHORT)
    assert "draws" not in study_from_fit(coop_posterior).methods["bayes"].keywords
    assert study_from_fit(chosen).methods["bayes"].keywords["draws"] == SHORT["draws"]


@pytest.mark.libraries
@pytest.mark.parametrize(
    ("parameters", "low_rank", "expected"),
    [(40, True, "low_rank"), (40, False, "diag"), (400, True, "diag")],
)
def test_the_later_nutpie_learns_correlations_in_small_models_only(
    monkeypatch, parameters, low_rank, expected
):
    from bayesmodels.sampling import nuts

    monkeypatch.setattr(nuts.nutpie, "sample", lambda program, adaptation, **others: adaptation)
    sampler = Sampler(**SHORT, target_accept=0.8, seed=0)
    assert nuts.launch(SimpleNamespace(n_dim=parameters), sampler, low_rank) == expected
