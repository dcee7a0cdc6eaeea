"""The sections about rows: which belong together, and which are in doubt."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesmix import plot
from bayesmix._analysis.relabel import representative_rows
from bayesmix._data.encoding import Encoded
from bayesmix._findings.wording import counted
from bayesmix._model.structure import k_varies
from bayesmix._report.parts import Cell, Gallery, Section, Table
from bayesmix._report.pictures import cluster_cell, picture
from bayesmix._report.wording import fixed, sentences
from bayesmix._runs.run import Run
from bayesmix._runs.sample import Sample
from bayesmix._types import Floats, Integers
from bayesmix.plot._coclustering import MOST_ROWS, cluster_positions
from bayesmix.plot._columns import Column, clearest, columns_of
from bayesmix.plot._style import shortened

_MOST_DOUBTFUL = 10
_MOST_COLUMNS = 4
_MOST_SIZES = 30
_SAMPLED_ROWS, _SAMPLED_DRAWS = 2000, 200
_SURE = 0.9
_CERTAIN = 0.995
_WITH_MATES = "Certainty is the probability that a row is where most of its cluster-mates are."
_OF_LIKELIEST = "Certainty is the probability of the row's likeliest cluster."


def row_sections(result: Run) -> list[Section]:
    if (data := result.data) is None:
        why = (
            "This result holds no data, as after a fit on Dask, so the sections that need rows are "
            "left out: co-clustering, the least certain rows and the predictive check. To get "
            "them, fit a sample in memory. To assign rows, pass them to predict."
        )
        return [Section("Rows", [why])]
    if result.ensemble.k == 1:
        return []
    shares = result.clusters.for_glance(len(data)).mean_shares(data)
    names, labels, certainty = result.components, shares.argmax(axis=1), shares.max(axis=1)
    if not isinstance(result, Sample):
        return [_doubtful(result, data, list(names), labels, certainty, _OF_LIKELIEST)]
    meaning, post = _OF_LIKELIEST, result
    if k_varies(result.model) or result.instabilities:  # then components name no clusters
        partition = result.partitions.best("vi")
        names, labels = cluster_positions(result, partition)
        meaning, certainty = _WITH_MATES, partition["certainty"].to_numpy()
    elif len(data) > 5 * _SAMPLED_ROWS:
        some = data.take(representative_rows(labels, _SAMPLED_ROWS))
        post = replace(result.thinned(_SAMPLED_DRAWS), data=some)
    return [
        _together(post, len(data)),
        _doubtful(result, data, list(names), labels, certainty, meaning),
    ]


def _together(post: Sample, n_rows: int) -> Section:
    """`post` may hold only a sample of the table's `n_rows`."""
    names, labels = cluster_positions(post, post.partitions.best("vi"))
    of_what = f" of a sample of {len(labels):,} rows" if len(labels) < n_rows else ""
    present, sizes = np.unique(labels, return_counts=True)
    loss = post.partitions.best("vi").attrs["expected_loss"]
    intro = (
        f"The best single partition{of_what} has {counted(len(present), 'cluster')}. "
        "It minimises the expected variation of information from the true one, which is "
        f"{loss:.2f} bits."
    )
    if len(present) < post.clusters.k:
        intro += (
            f" That is fewer than the {post.clusters.k} components above, because this loss merges"
            " components that overlap much or hold few rows. For each row's likeliest component,"
            " use predict."
        )
    key = [
        Cell(f"{shortened(names[j], 40)}: {counted(size, 'row')}", cluster=int(j))
        for j, size in zip(present[:_MOST_SIZES], sizes, strict=False)
    ]
    caption = sentences(
        "The probability that two rows share a cluster, with the rows ordered by the partition.",
        "Solid blocks on the diagonal are clear clusters, and shading between them is doubt.",
        (
            f"It shows {MOST_ROWS} of the rows, from every cluster."
            if len(labels) > MOST_ROWS
            else ""
        ),
    )
    alt = "Heat map of the probability that two rows share a cluster"
    heat_map = picture(alt, partial(plot.coclustering, post), height=3.5)
    return Section("Co-clustering", [intro, Gallery([heat_map], caption, key)])


def _doubtful(
    result: Run,
    data: Encoded,
    names: list[object],
    labels: Integers,
    certainty: Floats,
    meaning: str,
) -> Section:
    title, counts = "Least certain rows", np.flatnonzero(data.frequencies > 0)
    worst = counts[np.argsort(certainty[counts], kind="stable")[:_MOST_DOUBTFUL]]
    worst = worst[certainty[worst] < _CERTAIN]
    if not len(worst):
        return Section(
            title, [sentences(f"Every row has a certainty of {_CERTAIN} or more.", meaning)]
        )
    rows, columns = data.take(worst), clearest(result, columns_of(result.model), _MOST_COLUMNS)
    table: list[list[Cell | str]] = []
    for i, (row, shares) in enumerate(zip(worst, result.clusters.mean_shares(rows), strict=True)):
        own = int(labels[row])
        rival = next((int(j) for j in np.argsort(-shares) if j != own and shares[j] > 0.001), None)
        other: list[Cell | str] = ["none", ""]
        if rival is not None:
            other = [cluster_cell(names[rival], rival), fixed(shares[rival], 2)]
        cells = [_written(column, column.cells(rows)[i]) for column in columns]
        place: list[Cell | str] = [cluster_cell(names[own], own), fixed(certainty[row], 2)]
        table.append([shortened(rows.index[i], 40), *place, *other, *cells])
    head = ["Row", "Cluster", "Certainty", "Likeliest other", "Its probability"]
    head += [shortened(column.name, 28) for column in columns]
    sure = int((certainty[counts] >= _SURE).sum())
    intro = f"{sure:,} of {len(counts):,} rows are placed with a certainty of {_SURE} or more."
    return Section(title, [sentences(intro, meaning), Table(head, table)])


def _written(column: Column, cell: float) -> str:
    if np.isnan(cell):
        return "missing"
    if column.levels:
        return shortened(column.levels[int(cell)], 28)
    return f"{cell:,.{13 if abs(cell) >= 1e4 else 6}g}"
