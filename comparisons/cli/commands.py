"""The commands. Each imports what it needs only when it runs, so that help is instant."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from comparisons.cli import options as shared
from comparisons.cli.options import Engine

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Demo(StrEnum):
    variance = "variance"


def _print_version(asked: bool) -> None:
    if asked:
        from heterofit import __version__

        print(f"heterofit {__version__}")
        raise Exit


@app.callback()
def heterofit(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Fit models of hidden heterogeneity the papers' way and the Bayesian way, and compare."""


@app.command()
def demo(
    name: Annotated[Demo, Argument(help="Which method to show.")] = Demo.variance,
    engine: shared.Engines = Engine.both,
    seed: shared.Seed = 0,
    out: shared.Out = None,
    overwrite: shared.Overwrite = False,
    json: shared.Json = False,
) -> None:
    """Analyse an example data set both ways, and write the plots and a report."""
    from comparisons.cli.demos import example, fresh_folder
    from comparisons.cli.running import Run

    Run(engine, seed, out or fresh_folder(name), overwrite, json).analyse(example(name), {}, {})


@app.command()
def variance(
    file: shared.File,
    formula: Annotated[str, Option(help="Such as 'y ~ x + (1 | lab)'.")],
    method: Annotated[str | None, Option(help="admm (the paper's) or icl.")] = None,
    penalty: Annotated[str | None, Option(help="For admm: mcp, scad or l1.")] = None,
    groups: Annotated[int | None, Option(help="Ask the frequentist fit for this many.")] = None,
    fusion: Annotated[str | None, Option(help="The prior: mixture, mcp or laplace.")] = None,
    stability: Annotated[
        bool, Option("--stability", help="Check the grouping without each unit in turn.")
    ] = False,
    engine: shared.Engines = Engine.both,
    bootstrap: shared.Bootstrap = None,
    draws: shared.Draws = None,
    chains: shared.Chains = None,
    seed: shared.Seed = 0,
    out: shared.Out = None,
    overwrite: shared.Overwrite = False,
    json: shared.Json = False,
) -> None:
    """Which labs are equally consistent? Group units by their error variance."""
    from comparisons.cli.running import Run
    from heterofit import VarianceClusters, read_table

    Run(engine, seed, out, overwrite, json, bootstrap).analyse(
        VarianceClusters(formula, read_table(file)),
        {"method": method, "penalty": penalty, "groups": groups},
        {"fusion": fusion, "draws": draws, "chains": chains},
        checks=["stability"] * stability,
    )
