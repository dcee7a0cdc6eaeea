"""Putting the sections in order, and writing the page."""

from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from pathlib import Path

import jinja2

from bayesmix._analysis.description import Description, Trait
from bayesmix._files.write import replacing
from bayesmix._findings.wording import counted
from bayesmix._model.structure import k_varies
from bayesmix._report.check import check_section
from bayesmix._report.choice import choices_section, count_section, selection_section
from bayesmix._report.clusters import clusters_section
from bayesmix._report.convergence import chains_section, em_section
from bayesmix._report.covariates import covariate_sections
from bayesmix._report.fit_tables import (
    classification_section,
    residuals_section,
    sensitivity_section,
)
from bayesmix._report.model import model_section, provenance_section
from bayesmix._report.parts import Section, Verdict
from bayesmix._report.portraits import portraits_section
from bayesmix._report.replicates import Check, predictive_check
from bayesmix._report.rows import row_sections
from bayesmix._report.verdict import verdict_on
from bayesmix._results.comparison import Comparison
from bayesmix._results.description import description_of
from bayesmix._results.fit import Fit
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result
from bayesmix.plot._columns import columns_of
from bayesmix.plot._style import COLOURS, MARKERS


def write_report(
    result: Result,
    path: Path,
    selection: Comparison | None = None,
    reword: Callable[[str], str] = str,
    further: Sequence[Trait] = (),
) -> tuple[Verdict, Description]:
    """Gives back what the page opens with. `reword` is applied to its advice."""
    # The file is opened first, so that a bad path is found before the work is done.
    with replacing(path) as temporary:
        check = None if result._data is None else predictive_check(result, result._data)
        verdict, description = verdict_on(result, check, selection), _described(result, further)
        opening, *sections = _sections(result, description, check, selection)
        page = _template().render(
            title=_title(result),
            subtitle=_subtitle(result),
            verdict=verdict,
            reword=reword,
            opening=opening,
            sections=sections,
            colours=COLOURS,
            glyphs=list(MARKERS.values()),
        )
        temporary.write_bytes(page.encode("utf-8", "replace"))
    return verdict, description


def _described(result: Result, further: Sequence[Trait]) -> Description:
    """The further columns take the place of any of their names that `cluster` has kept."""
    description, names = description_of(result), {trait.column for trait in further}
    own = [trait for trait in description.traits if trait.column not in names]
    return description._replace(traits=[*own, *further])


def _sections(
    result: Result, description: Description, check: Check | None, selection: Comparison | None
) -> Iterator[Section]:
    if isinstance(result, Posterior) and result._is_prior:
        yield model_section(result)
        yield from [count_section(result)] if k_varies(result.model) else []
        yield from [check_section(result, check)] if check else []
        yield provenance_section(result)
        return
    yield portraits_section(result, description)
    if selection:
        yield selection_section(selection)
    if result._choices:
        yield choices_section(result._choices)
    yield from covariate_sections(result)
    yield clusters_section(result)
    yield from row_sections(result, description.sizes)
    if result._data is not None:
        yield from classification_section(result)
    if isinstance(result, Posterior) and k_varies(result.model):
        yield count_section(result)
    yield model_section(result)
    if isinstance(result, Posterior):
        yield chains_section(result)
    else:
        assert isinstance(result, Fit)
        yield em_section(result)
    if check:
        yield check_section(result, check)
        yield from residuals_section(result)
        yield from sensitivity_section(result) if isinstance(result, Posterior) else []
    yield provenance_section(result)


def _title(result: Result) -> str:
    rows = counted(result._record.n_rows, "row")
    if result.model.unit is not None:
        rows = f"{counted(round(result._record.total_weight), 'unit')} of {rows}"
    if result._is_prior:
        return f"The prior for {rows}"
    if result._clusters.k == 1 and result._choices:
        return f"No clusters in {rows}"
    about = "About " if k_varies(result.model) and isinstance(result, Posterior) else ""
    k, noise = (
        result._clusters.k - bool(result.model.noise),
        " and noise" * bool(result.model.noise),
    )
    return f"{about}{counted(k, 'cluster')}{noise} in {rows}"


def _subtitle(result: Result) -> str:
    families = " + ".join(dict.fromkeys(type(block).__name__ for block in result.model.blocks))
    model = f"{families} mixture of {counted(len(columns_of(result.model)), 'column')}"
    if not isinstance(result, Posterior):
        return f"{model} · {result._record.method} estimate by EM"
    chains, draws = result._shape
    run = f"{counted(chains, 'chain')} of {counted(draws, 'draw')}"
    return f"{model} · {result._record.method}, {run}"


def _template() -> jinja2.Template:
    folder = resources.files("bayesmix._report")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.jinja")
