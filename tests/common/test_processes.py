import os
import time

import pytest
from numpy.testing import assert_array_equal

import frequentist
from heterofit import GrowthCurve
from heterofit.runtime import processes
from tests.support import skewed_growth


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(processes, "START_SECONDS", 1e-9)


def waiting_for_a_helper(flag, helper_does):
    """The parent's second item lasts until a helper has taken one."""
    parent = os.getpid()

    def work(k):
        if os.getpid() != parent:
            flag.touch()
            helper_does()
        deadline = time.monotonic() + 120
        while k and not flag.exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        return k, os.getpid()

    return work


def test_short_work_starts_no_process():
    assert set(processes.process_map(lambda _: os.getpid(), range(5), "", 2)) == {os.getpid()}


@pytest.mark.libraries
def test_helpers_share_the_items_and_the_order_stays(eager, tmp_path):
    found = processes.process_map(waiting_for_a_helper(tmp_path / "f", int), range(6), "", 2)
    assert [k for k, _ in found] == list(range(6))
    assert len({pid for _, pid in found}) == 2


@pytest.mark.slow
def test_what_a_dead_helper_took_is_done_here(eager, tmp_path):
    work = waiting_for_a_helper(tmp_path / "f", lambda: os._exit(1))
    assert processes.process_map(work, range(6), "", 2) == [(k, os.getpid()) for k in range(6)]
    assert (tmp_path / "f").exists()


@pytest.mark.slow
def test_the_bootstrap_of_a_chart_does_not_depend_on_the_processes(eager):
    fit = frequentist.fit(GrowthCurve("y ~ smooth(age)", skewed_growth(), family="bccg"))
    one, two = (fit.bootstrap(600, jobs=jobs).inference.bootstrap for jobs in (1, 2))
    assert_array_equal(one.draws["estimates"], two.draws["estimates"])
