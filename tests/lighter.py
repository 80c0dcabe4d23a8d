"""Patches that make the product cheaper to run. Each takes a function that works as `setattr`."""

from bayesmodels import api, refits
from comparisons import Study
from comparisons.catalogue import NAMES
from comparisons.studies import solving
from frequentist.results import Fit
from heterofit.results import Result


def install(replace):
    """Cut the sampling and the replicates of the manual's examples, so that they run in seconds."""
    fit, bootstrap, run, plan = api.fit_quietly, Fit.bootstrap, Study.run, Study._plan

    def short_fit(model, **options):
        return fit(model, **options | {"draws": 100, "tune": 150, "chains": 2})

    def short_bootstrap(self, replicates=1000, **options):
        return bootstrap(self, min(replicates, 10), **options)

    def short_run(self, out, replicates, **options):
        results = run(self, out, min(replicates, 2), **options | {"jobs": 1})
        assert "failed" not in set(results.replicates["status"]), results.failures
        return results

    def short_plan(self, *choice):
        return plan(self, *choice)[: 1 if self.name in NAMES else None]

    def short_derive(self, function, level=0.95, **options):
        return derive(self, function, level, **options | {"draws": 50})

    def short_solve(self, *goal, **options):
        return solve(self, *goal, **options | {"replicates": 35, "jobs": 1})

    derive, solve = Result.derive, Study.solve
    replace(solving, "FEWEST", 35)
    replace(Study, "solve", short_solve)
    replace(Result, "derive", short_derive)
    replace(refits, "_DRAWS", 20)
    replace(refits, "_CHAINS", 2)
    replace(api, "fit_quietly", short_fit)
    replace(Fit, "bootstrap", short_bootstrap)
    replace(Study, "run", short_run)
    replace(Study, "_plan", short_plan)


def rough_pictures(replace):
    """Files get small plots that are not laid out, which is most of the work of drawing."""
    from heterofit.reporting.plotting import Lettered

    def savefig(figure, *arguments, usual=Lettered.savefig, **options):
        if "dpi" in options:  # as our own code asks
            figure.set_layout_engine("none")
            options["dpi"] = 50
        return usual(figure, *arguments, **options)

    replace(Lettered, "savefig", savefig)


def one_plot(replace):
    """A report's other plots are blank."""
    from matplotlib.figure import Figure

    from comparisons.outline import Outline

    def plots(outline, usual=Outline.plots):
        every = usual(outline)
        return every | dict.fromkeys(list(every)[1:], lambda: Figure((1, 1)))

    replace(Outline, "plots", plots)
