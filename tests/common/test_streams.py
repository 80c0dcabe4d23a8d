import pytest

from heterofit.runtime.parallel import from_state, generator, states

pytestmark = pytest.mark.libraries


@pytest.mark.parametrize("seed", [0, 1, 2**32, 2**48 + 5, 2**128 - 1, 2**128, 2**200 + 7])
def test_streams_made_together_are_those_that_numpy_makes_one_by_one(seed):
    rows = states(seed, 70_000)
    for place in (0, 1, 49, 69_999):
        assert from_state(rows[place]).bit_generator.state == (
            generator(seed, place).bit_generator.state
        )
