"""Putting the sections in order, and writing the page."""

from importlib import resources
from pathlib import Path

import jinja2

from bayesmix._files.write import replacing
from bayesmix._findings.wording import counted
from bayesmix._model.structure import k_varies
from bayesmix._report import verdict
from bayesmix._report.check import check_section
from bayesmix._report.choice import count_section, selection_section
from bayesmix._report.clusters import clusters_section
from bayesmix._report.convergence import chains_section, em_section
from bayesmix._report.model import model_section, provenance_section
from bayesmix._report.parts import Section, Verdict
from bayesmix._report.replicates import predictive_check
from bayesmix._report.rows import row_sections
from bayesmix._runs.comparison import Comparison
from bayesmix._runs.estimate import Estimate
from bayesmix._runs.run import Run
from bayesmix._runs.sample import Sample
from bayesmix.plot._columns import columns_of
from bayesmix.plot._style import COLOURS, MARKERS


def write_report(result: Run, path: Path, selection: Comparison | None = None) -> None:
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


def _contents(result: Run, selection: Comparison | None) -> tuple[Verdict, list[Section]]:
    check = None if result.data is None else predictive_check(result, result.data)
    sections = [model_section(result), clusters_section(result), *row_sections(result)]
    if isinstance(result, Sample):
        diagnosis = result.assessment
        opening = verdict.of_posterior(result, diagnosis, check)
        sections += [count_section(result)] if k_varies(result.model) else []
        sections.append(chains_section(result, diagnosis))
    else:
        assert isinstance(result, Estimate)
        opening = verdict.of_fit(result, check)
        sections.append(em_section(result))
    sections += [check_section(result, check)] if check else []
    sections.append(provenance_section(result))
    if selection is None:
        return opening, sections
    return verdict.of_selection(selection, opening), [selection_section(selection), *sections]


def _title(result: Run) -> str:
    about = "About " if k_varies(result.model) and isinstance(result, Sample) else ""
    clusters = counted(result.clusters.k, "cluster")
    return f"{about}{clusters} in {counted(result.record.n_rows, 'row')}"


def _subtitle(result: Run) -> str:
    families = " + ".join(dict.fromkeys(type(block).__name__ for block in result.model.blocks))
    model = f"{families} mixture of {counted(len(columns_of(result.model)), 'column')}"
    if not isinstance(result, Sample):
        return f"{model} · {result.record.method} estimate by EM"
    chains, draws = result.shape
    run = f"{counted(chains, 'chain')} of {counted(draws, 'draw')}"
    return f"{model} · {result.record.method}, {run}"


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
