"""`kmeans`: Lloyd's algorithm from several distance-weighted starts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmix._algorithms.init import as_assignment
from bayesmix._algorithms.lloyd import Clustering, lloyd, means, seed_centers
from bayesmix._algorithms.progress import progress_bar
from bayesmix._data.encoding import as_table
from bayesmix._data.table import row_label
from bayesmix._engine.opening import is_dask
from bayesmix._engine.threads import parallel_map
from bayesmix._errors import DataError, warn
from bayesmix._families.gaussian.family import Gaussian
from bayesmix._files.read import read_if_path
from bayesmix._findings.wording import warn_of
from bayesmix._limits import MAX_STARTS, MAX_SWEEPS, whole_number
from bayesmix._model.bind import sample_positions
from bayesmix._model.columns import Columns, choose_columns, encode
from bayesmix._model.mixture import Mixture
from bayesmix._types import Floats

_AS_HARD_EM = (
    "Hard EM is k-means and can do this: "
    "em(Mixture(Gaussian(covariance=1.0), k=k, weights=[1 / k] * k), data, hard=True)."
)


@dataclass(frozen=True, repr=False, eq=False)
class KMeans:
    """What `kmeans` found.

    Attributes:
        centers: The centres, as (k, columns). Without `init`, they are sorted by the first column.
        labels: Each row's nearest centre.
        distortion: The sum of the squared distances to those centres.
        history: The distortion at the start, and after each iteration.

    >>> bm.kmeans(bm.datasets.load("faithful"), 2).centers.round(1).tolist()
    [[2.1, 54.8], [4.3, 80.3]]
    """

    centers: Floats
    labels: pd.Series
    distortion: float
    history: Floats

    def __repr__(self) -> str:
        sizes = np.bincount(self.labels, minlength=len(self.centers)).tolist()
        return f"KMeans(k={len(sizes)}, distortion={self.distortion:.6g}, sizes={sizes})"


def kmeans(
    data: object,
    k: int,
    *,
    starts: int = 10,
    init: object = None,
    max_iter: int = 1000,
    seed: int = 0,
    progress: bool | None = None,
) -> KMeans:
    """Cluster rows by k-means, with Lloyd's algorithm from k-means++ starts.

    It minimises the distortion over k centres c. That is in the data's own units, so scale the
    columns first if their units differ.

        sum_i min_j |x_i - c_j|²

    Args:
        data: A frame, an array or a path, with numbers in every cell.
        k: The number of clusters.
        starts: How many starts to try (Arthur and Vassilvitskii 2007).
        init: One cluster number for each row, in place of those starts.
        max_iter: The most iterations from any one start.
        seed: The same seed gives the same result.
        progress: Whether to show a bar. By default it appears after a few seconds.

    Returns:
        A `KMeans`, with `centers`, `labels`, `distortion` and `history`.

    >>> bm.kmeans(bm.datasets.load("faithful"), 2)
    KMeans(k=2, distortion=8901.77, sizes=[100, 172])
    """
    starts = whole_number(starts, "starts", 1, MAX_STARTS)
    max_iter = whole_number(max_iter, "max_iter", 1, MAX_SWEEPS)
    seed = whole_number(seed, "seed", 0)
    points, index = _points(data, Mixture(Gaussian(covariance=1.0), k=k))
    origin = np.median(points[sample_positions(len(points))], axis=0)
    points, ones = np.subtract(points, origin, order="C"), np.broadcast_to(1.0, len(points))

    if init is None:
        best = _best_start(points, k, starts, max_iter, seed, progress)
    else:
        assignment = as_assignment(init, len(points), k)
        centers = means(points, ones, assignment, np.zeros((k, points.shape[1])))
        best = lloyd(points, ones, centers, max_iter)
    if not best.converged:
        warn(f"k-means had not converged after {max_iter:,} iterations. Raise max_iter.")
    if (used := len(np.unique(best.labels))) < k:
        warn(f"Only {used} of {k} clusters have rows: the data can't support k={k}. Lower k.")
    order = np.arange(k) if init is not None else np.argsort(best.centers[:, 0], kind="stable")
    labels = pd.Series(np.argsort(order)[best.labels], index, name="cluster")
    return KMeans(best.centers[order] + origin, labels, float(best.history[-1]), best.history)


def _points(data: object, model: Mixture) -> tuple[Floats, pd.Index]:
    if is_dask(data):
        raise DataError(f"kmeans takes data in memory, not on Dask. {_AS_HARD_EM}")
    table = as_table(read_if_path(data))
    model, skipped = choose_columns(model, Columns.of(table.frame))
    warn_of(skipped)
    rows = encode(model, table)
    if np.isnan(rows.blocks[0]).any():
        row, column = np.argwhere(np.isnan(rows.blocks[0]))[0]
        raise DataError(
            f"Column {model.blocks[0].columns[column]!r}, row {row_label(rows.index, int(row))} is "
            f"missing, and kmeans needs every cell. {_AS_HARD_EM}"
        )
    return rows.blocks[0], rows.index


def _best_start(
    points: Floats, k: int, starts: int, max_iter: int, seed: int, progress: bool | None
) -> Clustering:
    sample = points[sample_positions(len(points))]
    ones = np.ones(len(sample))
    with progress_bar(progress, "k-means", starts, "starts") as bar:

        def run(number: int) -> Clustering:
            centers = seed_centers(np.random.default_rng([seed, number]), sample, ones, k)
            found = lloyd(sample, ones, centers, max_iter)
            bar.update()
            return found

        best = min(parallel_map(run, range(starts)), key=lambda found: found.history[-1])
    if len(sample) == len(points):
        return best
    return lloyd(points, np.broadcast_to(1.0, len(points)), best.centers, max_iter)
