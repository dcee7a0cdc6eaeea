"""The sections about rows: which belong together, and which are least certain."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesmix._analysis.relabel import representative_rows
from bayesmix._data.encoding import Encoded
from bayesmix._findings.wording import counted
from bayesmix._model.structure import k_varies
from bayesmix._report.parts import Cell, Gallery, HtmlTable, Section
from bayesmix._report.pictures import cluster_cell, picture
from bayesmix._report.wording import fixed, sentences
from bayesmix._results.posterior import Posterior
from bayesmix._results.result import Result
from bayesmix._types import Floats, Integers
from bayesmix.plot._coclustering import MOST_ROWS, draw_coclustering
from bayesmix.plot._columns import Column, clearest, columns_of
from bayesmix.plot._style import separator, shortened

_MOST_UNCERTAIN = 10
_MOST_COLUMNS = 4
_MOST_SIZES = 30
_SAMPLED_ROWS, _SAMPLED_DRAWS = 2000, 200
_SURE = 0.9
_CERTAIN = 0.995


def row_sections(result: Result, sizes: Floats) -> list[Section]:
    """`sizes` are those of the page's description."""
    if (data := result._data) is None:
        why = (
            "This result holds no data, as after a fit on Dask, so the sections that need rows are "
            "left out: co-clustering, the least certain rows and the predictive check. To get "
            "them, fit a sample in memory. To assign rows, pass them to predict."
        )
        return [Section("Rows", [why])]
    if result._ensemble.k == 1:
        return []
    # The clusters that the page opens with, so that a name means the same rows throughout.
    z = result._memberships
    labels, certainty = z.argmax(axis=1), z.max(axis=1)
    sections = [_coclustering(result, labels, sizes)] if isinstance(result, Posterior) else []
    if z.shape[1] > 1:
        sections.append(_least_certain(result, data, labels, certainty))
    return sections


def _coclustering(post: Posterior, labels: Integers, sizes: Floats) -> Section:
    names, n_rows = post._components, len(labels)
    if n_rows > 5 * _SAMPLED_ROWS:
        some = representative_rows(labels, _SAMPLED_ROWS)
        post = replace(post._thinned(_SAMPLED_DRAWS), _data=post._rows.take(some))
        labels = labels[some]
    key = [
        Cell(f"{shortened(name, 40)}: {counted(round(sizes[j]), post._things[:-1])}", cluster=j)
        for j, name in enumerate(names[:_MOST_SIZES])
    ]
    caption = sentences(
        "The probability that two rows share a cluster. Each row is placed in its likeliest",
        "cluster, beside the rows most like it. The sizes above count a row towards each cluster",
        "by its probability.",
        "Solid blocks on the diagonal are clear clusters, and shading between them is doubt.",
        (
            f"It shows {MOST_ROWS} of the rows, from every cluster."
            if len(labels) > MOST_ROWS
            else ""
        ),
    )
    alt = "Heat map of the probability that two rows share a cluster"
    heat_map = picture(alt, partial(draw_coclustering, post, names, labels, None), height=3.5)
    partition = _of_the_partition(post, len(names), n_rows)
    return Section("Co-clustering", [Gallery([heat_map], caption, key), partition])


def _of_the_partition(post: Posterior, k: int, n_rows: int) -> str:
    """`post` may hold only a sample of the table's `n_rows`."""
    best = post._partitions.best("vi")
    of_what = f" of a sample of {len(best):,} rows" if len(best) < n_rows else ""
    count, noise = best["cluster"].nunique(), ", counting the noise" * bool(post.model.noise)
    why = (
        "merges clusters that overlap much or hold few rows"
        if count < k
        else "sets apart rows that often form a cluster of their own"
    )
    return sentences(
        f"The best single partition{of_what} has {counted(count, 'cluster')}{noise}.",
        "It minimises the expected variation of information from the true one, which is",
        f"{best.attrs['expected_loss']:.2f} bits.",
        f"This page shows {k}: that loss {why}." if count != k else "",
        "partition() gives it, and predict() gives this page's clusters.",
    )


def _least_certain(result: Result, data: Encoded, labels: Integers, certainty: Floats) -> Section:
    things, counts = result._things, np.flatnonzero(data.unit_frequencies > 0)
    title, thing = f"Least certain {things}", things[:-1]
    is_given_k = isinstance(result, Posterior) and k_varies(result.model)
    given = f", given that there are {result._clusters.k} clusters" if is_given_k else ""
    meaning = f"Certainty is the probability of the {thing}'s likeliest cluster{given}."
    worst = counts[np.argsort(certainty[counts], kind="stable")[:_MOST_UNCERTAIN]]
    worst = worst[certainty[worst] < _CERTAIN]
    if not len(worst):
        return Section(
            title, [sentences(f"Every {thing} has a certainty of {_CERTAIN} or more.", meaning)]
        )
    rows, columns = data.take(worst), clearest(result, columns_of(result.model), _MOST_COLUMNS)
    names = result._components
    table: list[list[Cell | str]] = []
    for i, (row, z) in enumerate(zip(worst, result._clusters.mean_memberships(rows), strict=True)):
        own = int(labels[row])
        second = next((int(j) for j in np.argsort(-z) if j != own and z[j] > 0.001), None)
        other: list[Cell | str] = ["none", ""]
        if second is not None:
            other = [cluster_cell(names[second], second), fixed(z[second], 2)]
        cells = [_written(column, column.cells(rows), i) for column in columns]
        place: list[Cell | str] = [cluster_cell(names[own], own), fixed(certainty[row], 2)]
        table.append([shortened(rows.index[i], 40), *place, *other, *cells])
    head = [
        "Row" if data.units is None else "First row",
        "Cluster",
        "Certainty",
        "Likeliest other",
        "Its probability",
    ]
    head += [shortened(column.name, 28) for column in columns]
    sure = int((certainty[counts] >= _SURE).sum())
    intro = f"{sure:,} of {len(counts):,} {things} are placed with a certainty of {_SURE} or more."
    return Section(title, [sentences(intro, meaning), HtmlTable(head, table)])


def _written(column: Column, cells: Floats, row: int) -> str:
    if np.isnan(cell := cells[row]):
        return "missing"
    if column.levels:
        return shortened(column.levels[int(cell)], 28)
    return f"{cell:{separator(cells)}.{13 if abs(cell) >= 1e4 else 6}g}"
