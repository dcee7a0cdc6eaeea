"""Commands and flags. Nothing heavy is imported until a command runs, so `--help` is instant."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from bayesmix._version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Method(StrEnum):
    gibbs = "gibbs"
    map = "map"
    mle = "mle"
    hard = "hard"
    nuts = "nuts"


class ClusterMethod(StrEnum):
    gibbs = "gibbs"
    map = "map"


class Criterion(StrEnum):
    cv = "cv"
    bic = "bic"
    aic = "aic"
    sabic = "sabic"
    caic = "caic"
    icl = "icl"
    blrt = "blrt"
    loo = "loo"
    evidence = "evidence"


def _text(help: str, metavar: str) -> Any:
    return Option(help=help, metavar=metavar, show_default=False)


Data = Annotated[
    Path, Argument(help="A table: CSV or other text, xlsx, Parquet, Stata, SPSS or .npy.")
]
Saved = Annotated[Path, Argument(help="A result.nc, or the folder that holds one.")]
Model = Annotated[Path | None, _text("A TOML model. Without one: Gaussian.", "M.toml")]
Columns = Annotated[str | None, _text("The columns to use. Without it: all numeric ones.", "A,B")]
AnyColumns = Annotated[str | None, _text("The columns to use. Without it: all that can be.", "A,B")]
Exclude = Annotated[str | None, _text("Columns to leave out.", "A,B")]
Effort = Annotated[float, Option(help="Multiplies the budget of the sampler.", metavar="X")]
Given = Annotated[str | None, _text("Covariates on membership.", "A,B")]
Unit = Annotated[str | None, _text("Rows with one value in it share a cluster.", "COLUMN")]
Labels = Annotated[str | None, _text("A column of known classes, empty where unknown.", "COLUMN")]
Frequencies = Annotated[str | None, _text("A column of row frequencies.", "COLUMN")]
Seed = Annotated[int, Option(help="The same seed gives the same result.", metavar="N")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]


def _reader_flags(
    *,
    id: Annotated[str | None, _text("The column that names the rows.", "COLUMN")] = None,
    delimiter: Annotated[
        str | None, _text("Between cells: a character, tab or space.", "CHAR")
    ] = None,
    decimal: Annotated[str | None, _text("The decimal mark, . or ,", "CHAR")] = None,
    encoding: Annotated[str | None, _text("The text encoding, such as cp1252.", "NAME")] = None,
    header: Annotated[
        int | None, _text("The line with the column names, or 0 for none.", "N")
    ] = None,
    sheet: Annotated[str | None, _text("The worksheet's name or number.", "SHEET")] = None,
    missing: Annotated[
        list[str] | None, _text("A value that means missing. Repeatable.", "VALUE")
    ] = None,
) -> None: ...


def _reads_a_table(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reader's flags to the signature that Typer sees. They arrive in `context.params`."""
    own, added = inspect.signature(command), inspect.signature(_reader_flags).parameters

    @functools.wraps(command)
    def call(**given: Any) -> None:
        command(**{name: given[name] for name in own.parameters})

    parameters = [*own.parameters.values(), *added.values()]
    call.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    call.__annotations__ = command.__annotations__ | _reader_flags.__annotations__
    return call


def flags_by_command() -> dict[str, list[str]]:
    group: Any = typer.main.get_command(app)
    return {
        name: [flag for parameter in command.params for flag in parameter.opts]
        for name, command in group.commands.items()
    }


def _commands() -> Any:
    from bayesmix._cli import commands

    return commands


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bayesmix {__version__}")
        raise typer.Exit


@app.callback()
def bayesmix(
    version: Annotated[
        bool, Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Bayesian mixture models: which rows belong together, and how sure is that?

    \b
    Examples:
      bayesmix cluster customers.csv --out run
      bayesmix fit faithful.csv --k 2 --out run
      bayesmix coassign run/result.nc 3 17
    """


@app.command()
@_reads_a_table
def cluster(
    context: typer.Context,
    data: Data,
    out: Annotated[Path, _text("The folder for the output files.", "DIR")],
    k: Annotated[int | None, _text("The number of clusters. Without it: chosen.", "K")] = None,
    columns: AnyColumns = None,
    exclude: Exclude = None,
    method: Annotated[
        ClusterMethod, Option(help="With map, it stops before sampling.")
    ] = ClusterMethod.gibbs,
    effort: Effort = 1.0,
    given: Given = None,
    unit: Unit = None,
    labels: Labels = None,
    sample_weight: Frequencies = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Choose a model for a table, sample it, and say what the clusters are.

    It prints provisional clusters as soon as it has chosen the model. It writes result.nc,
    assignments.csv, description.csv, candidates.csv, report.html, and the model as model.toml.
    Columns that are excluded are still compared between the clusters. Ctrl-C saves the best answer
    so far.

    \b
    Examples:
      bayesmix cluster customers.csv --out run
      bayesmix cluster survey.sav --exclude age,income --k 3 --out run
    """
    _commands().cluster(context.params)


@app.command()
@_reads_a_table
def columns(
    context: typer.Context,
    data: Data,
    columns: AnyColumns = None,
    exclude: Exclude = None,
    given: Given = None,
    unit: Unit = None,
    labels: Labels = None,
    sample_weight: Frequencies = None,
    json: Json = False,
) -> None:
    """Show how cluster would take each column, and its cautions, with no fit.

    \b
    Example:
      bayesmix columns survey.csv
    """
    _commands().columns(context.params)


@app.command()
@_reads_a_table
def fit(
    context: typer.Context,
    data: Data,
    out: Annotated[Path, _text("The folder for the output files.", "DIR")],
    model: Model = None,
    k: Annotated[
        int | None, _text("Clusters. Without it or a model: cross-validated.", "K")
    ] = None,
    columns: Columns = None,
    exclude: Exclude = None,
    covariance: Annotated[
        str | None, _text("full, tied, diag, spherical, tied_diag or tied_spherical.", "NAME")
    ] = None,
    method: Annotated[Method, Option(help="How to fit.")] = Method.gibbs,
    chains: Annotated[int, Option(help="Chains, for gibbs and nuts.", metavar="N")] = 4,
    draws: Annotated[int | None, _text("Draws kept from each chain (1,000).", "N")] = None,
    warmup: Annotated[int | None, _text("Sweeps discarded first (1,000).", "N")] = None,
    thin: Annotated[int | None, _text("Sweeps for each draw kept, for gibbs (1).", "N")] = None,
    effort: Effort = 1.0,
    given: Given = None,
    unit: Unit = None,
    labels: Labels = None,
    sample_weight: Frequencies = None,
    seed: Seed = 0,
    scheduler: Annotated[
        str | None, _text("A Dask scheduler, for Parquet data.", "ADDRESS")
    ] = None,
    json: Json = False,
) -> None:
    """Fit a mixture, and write result.nc, assignments.csv, description.csv and report.html.

    Without --draws, --warmup or --thin, gibbs runs until it converges or spends its budget.
    Ctrl-C saves the draws made so far, marked as incomplete.

    \b
    Examples:
      bayesmix fit faithful.csv --out run
      bayesmix fit people.xlsx --id name --columns age,income --k 3 --out run
      bayesmix fit penguins.csv --model penguins.toml --method map --json --out run
    """
    _commands().fit(context.params)


@app.command()
@_reads_a_table
def select(
    context: typer.Context,
    data: Data,
    model: Model = None,
    k: Annotated[str, Option(help="The values to compare, as 1-9 or 2,3,5.", metavar="KS")] = "1-9",
    covariance: Annotated[str | None, _text("Structures, as full,diag, or all.", "NAMES")] = None,
    criterion: Annotated[Criterion, Option(help="What to compare by.")] = Criterion.cv,
    columns: Columns = None,
    exclude: Exclude = None,
    given: Given = None,
    unit: Unit = None,
    labels: Labels = None,
    sample_weight: Frequencies = None,
    seed: Seed = 0,
    out: Annotated[Path | None, _text("A folder for the best result and a report.", "DIR")] = None,
    json: Json = False,
) -> None:
    """Compare numbers of clusters and covariance structures.

    \b
    Examples:
      bayesmix select galaxies.csv
      bayesmix select faithful.csv --k 1-5 --covariance all --criterion bic --out run
    """
    _commands().select(context.params)


@app.command(context_settings={"ignore_unknown_options": True})  # a row may be named -1
def coassign(
    result: Saved,
    a: Annotated[str, Argument(help="A row's id, or its position from 0 if rows have no ids.")],
    b: Annotated[str, Argument(help="Another row.")],
    json: Json = False,
) -> None:
    """Print the probability that two rows share a cluster.

    \b
    Example:
      bayesmix coassign run/result.nc 3 17
    """
    _commands().coassign(result, a, b, json)


@app.command()
@_reads_a_table
def predict(
    context: typer.Context,
    result: Saved,
    data: Data,
    out: Annotated[Path | None, _text("A CSV file. Without it: standard output.", "FILE")] = None,
    json: Json = False,
) -> None:
    """Give each row of a table its most probable cluster, and every cluster's probability.

    \b
    Example:
      bayesmix predict run/result.nc new.csv --out clusters.csv
    """
    _commands().predict(context.params)


@app.command()
def report(
    result: Saved,
    out: Annotated[Path | None, _text("Without it: report.html beside the result.", "FILE")] = None,
    json: Json = False,
) -> None:
    """Write a saved result's HTML report.

    \b
    Example:
      bayesmix report run/result.nc --out convergence.html
    """
    _commands().report(result, out, json)
