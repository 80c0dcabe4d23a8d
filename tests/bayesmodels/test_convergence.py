"""The rule for sampling again, on made-up chains."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from bayesmodels.convergence import diagnose, sample_patiently
from bayesmodels.records import Sampler
from heterofit.runtime.notes import hushed


@dataclass(frozen=True)
class Chains:
    sampler: Sampler
    reruns: int
    divergences: int = 0

    def diagnostics(self):
        draws = np.random.default_rng(0).normal(size=(4, self.sampler.draws, 1))
        return diagnose(["x"], draws, self.divergences, [])

    def faults(self):
        return []


@pytest.mark.parametrize("in_study", [False, True])
def test_short_chains_are_lengthened_and_only_a_study_keeps_quiet(in_study, caplog):
    with caplog.at_level("INFO", "heterofit"), hushed() if in_study else nullcontext():
        found = sample_patiently(Chains, Sampler(70, 100, 4, 0.88, 0), rerun=True)
    assert found.diagnostics().passed
    assert found.sampler == Sampler(210, 200, 4, 0.88, 0)
    assert ("sampling again" in caplog.text) != in_study


@pytest.mark.parametrize(("rerun", "reruns"), [(True, 2), (False, 0)])
def test_divergences_bring_smaller_steps_at_most_twice(rerun, reruns):
    found = sample_patiently(partial(Chains, divergences=1), Sampler(1000, 100, 4, 0.88, 0), rerun)
    assert not found.diagnostics().passed
    assert (found.reruns, found.sampler.draws) == (reruns, 1000)
    assert (found.sampler.target_accept > 0.99) == rerun
