"""The stereotype model and clusters of items, with five starts, beside clustord's times."""

from collections.abc import Iterator
from functools import partial

import frequentist
from benchmarks.timing import Ratio, arthritis_model, cpu_seconds, duration, reference, table
from heterofit import OrdinalMixture
from heterofit.models import changed

_SHAPES = {
    "column_clusters": (1, "none"),
    "biclusters": (2, "none"),
    "biclusters_interaction": (2, "by_cluster"),
}


def _models() -> Iterator[tuple[str, OrdinalMixture]]:
    plain = changed(arthritis_model("scale(age) + placebo + baseline", 1), link="stereotype")
    yield "stereotype_one_cluster_osm", plain
    for clusters in (2, 3):
        for name, effects in (("rows", "none"), ("rows_columns", "shared")):
            model = changed(plain, formula="y ~ 1", clusters=clusters, item_effects=effects)
            yield f"osm_{name}_R{clusters}", model
    small = OrdinalMixture(
        "~ 1", table("ordinal_40x12.csv"), items="c*", clusters=1, item_clusters=2
    )
    for prefix, link in (("pom", "logit"), ("osm", "stereotype")):
        for name, (clusters, effects) in _SHAPES.items():
            model = changed(small, clusters=clusters, item_effects=effects, link=link)
            yield f"{prefix}_{name}", model


def run() -> Iterator[Ratio]:
    """From the model to the fit and its warnings, as clustord starts from its long table."""
    for name, model in _models():
        theirs = reference("ordinal_peers.json")["fits"][name]
        work = partial(frequentist.fit, model, starts=5, jobs=1)
        seconds, best = cpu_seconds(work, 21), theirs.get("independent_maximum", theirs)["loglik"]
        detail = f"{duration(seconds)}; log-likelihood {work().loglik - best:+.0e} from the maximum"
        yield Ratio(f"{name}: times faster", theirs["cpu_seconds"] / seconds, 50, detail)
