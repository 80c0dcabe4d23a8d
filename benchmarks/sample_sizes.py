"""How often ``solve``'s interval holds the known size of a two-sample t test.

The search is the real one. Its runs are drawn in memory from the test's exact power.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize, stats

from comparisons.studies import solving
from comparisons.studies.tables import StudyTables

SEARCHES, EFFECT = 200, 0.5


def power(size: float) -> float:
    df, shift = 2 * size - 2, EFFECT * np.sqrt(size / 2)
    critical = stats.t.isf(0.025, df)
    return stats.nct.sf(critical, df, shift) + stats.nct.cdf(-critical, df, shift)


def search(target: float, seed: int) -> solving.Solution:
    def run(counts: Mapping[Any, int]) -> StudyTables:
        records: Any = [
            {"condition": {"n": n}, "replicate": k, "method": "t", "status": "ok", "values": own}
            for n, count in counts.items()
            for k, hit in enumerate(np.random.default_rng([seed, n]).random(count) < power(n), 1)
            for own in [{"rejection": float(hit)}]
        ]
        settings: Any = {"conditions": [{"n": n} for n in counts], "settings": {}, "pooled": []}
        return StudyTables(settings | {"published": None}, records)

    return solving.solve(
        solving.Goal("n", "rejection", target, (5, 200), True, "t", None), run, 4000
    )


if __name__ == "__main__":
    for target in (0.2, 0.8, 0.95):
        true = optimize.brentq(lambda size, target=target: power(size) - target, 3, 300)
        found = [search(target, seed) for seed in range(SEARCHES)]
        held = np.mean([own.lower <= true <= own.upper for own in found])
        middle = np.median([own.estimate for own in found])
        print(f"Power {target}: size {true:.1f}, median estimate {middle:.1f}, held in {held:.1%}")
