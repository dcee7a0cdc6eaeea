"""Putting the sections in order, and writing the page."""

from importlib import resources
from pathlib import Path

import jinja2

from bayesmix._files.write import replacing
from bayesmix._report import verdict
from bayesmix._report.check import check_section
from bayesmix._report.choice import count_section, selection_section
from bayesmix._report.clusters import clusters_section
from bayesmix._report.convergence import chains_section, climb_section
from bayesmix._report.model import model_section, provenance_section
from bayesmix._report.parts import Section, Verdict
from bayesmix._report.replicates import predictive_check
from bayesmix._report.rows import row_sections
from bayesmix._report.wording import counted
from bayesmix.plot._columns import columns_of
from bayesmix.plot._protocols import Result, Selection, is_fit, is_posterior
from bayesmix.plot._style import COLOURS, MARKERS


def write_report(result: Result, path: Path, selection: Selection | None = None) -> None:
    # The file is opened first, so that a bad path is found before the work is done.
    with replacing(path) as temporary:
        opening, sections = _contents(result, selection)
        page = _template().render(
            title=_title(result),
            subtitle=_subtitle(result),
            verdict=opening,
            sections=sections,
            colours=COLOURS,
            glyphs=list(MARKERS.values()),
        )
        temporary.write_bytes(page.encode("utf-8", "replace"))


def _contents(result: Result, selection: Selection | None) -> tuple[Verdict, list[Section]]:
    check = None if result._data is None else predictive_check(result, result._data)
    sections = [model_section(result), clusters_section(result), *row_sections(result)]
    if is_posterior(result):
        diagnosis = result.diagnose()
        opening = verdict.of_posterior(result, diagnosis, check)
        sections += [count_section(result)] if result.model._k_varies else []
        sections.append(chains_section(result, diagnosis))
    else:
        assert is_fit(result)
        opening = verdict.of_fit(result, check)
        sections.append(climb_section(result))
    sections += [check_section(result, check)] if check else []
    sections.append(provenance_section(result))
    if selection is None:
        return opening, sections
    return verdict.of_selection(selection, opening), [selection_section(selection), *sections]


def _title(result: Result) -> str:
    about = "About " if result.model._k_varies and is_posterior(result) else ""
    clusters = counted(result._clusters.k, "cluster")
    return f"{about}{clusters} in {counted(result._record.n_rows, 'row')}"


def _subtitle(result: Result) -> str:
    families = " + ".join(dict.fromkeys(type(block).__name__ for block in result.model.blocks))
    model = f"{families} mixture of {counted(len(columns_of(result.model)), 'column')}"
    if not is_posterior(result):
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
