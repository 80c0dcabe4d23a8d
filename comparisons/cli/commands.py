"""The commands. Each imports what it needs only when it runs, so that help is instant."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from comparisons.cli import analyses, study_commands
from comparisons.cli import options as shared
from comparisons.cli.options import Engine, RunFlags
from comparisons.cli.predict_command import predict

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Demo(StrEnum):
    variance = "variance"
    growth = "growth"
    ordinal = "ordinal"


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
    full: shared.Full = False,
) -> None:
    """Analyse an example data set both ways, and write the plots and a report."""
    from comparisons.cli import demos
    from comparisons.cli.running import Run
    from frequentist import ring_test
    from heterofit import datasets

    (title, units), fits = demos.SHOWN[name], engine != Engine.bayes
    flags = RunFlags(
        engine=engine,
        bootstrap=500 if name == Demo.growth and fits else None,  # as for the paper's intervals
        seed=seed,
        title=title,
        units=units,
        out=out or demos.fresh_folder(name),
        overwrite=overwrite,
        json=json,
        full=full,
    )
    with Run(demo, flags) as run:
        if name == Demo.variance:
            return run.through(ring_test, datasets.coop(), demos.COOP | {"seed": seed})
        checks = ["partition_change"] if name == Demo.ordinal and fits else []
        run.analyse(demos.example(name), checks=checks)


app.command()(analyses.variance)
app.command()(analyses.growth)
app.command()(analyses.ordinal)


@app.command("app")
def page(
    port: Annotated[
        int, Option(min=0, max=65535, help="The port on this computer; 0 for any free one.")
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    folder: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the files and their analyses here.")
    ] = None,
) -> None:
    """Ask the three questions on a page in your browser."""
    from heterofit.errors import InputError

    try:
        from comparisons.cli.app.server import serve
    except ModuleNotFoundError as error:
        raise InputError(
            f"The page needs {error.name}. Install heterofit with its extra 'app': in a clone, "
            'pip install ".[app]".'
        ) from None
    serve(port, not no_browser, folder)


app.command()(predict)
app.command()(study_commands.study)
app.command()(study_commands.reproduce)
