"""`Posterior`: draws of the parameters, and the questions that they answer."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesmix._analysis import arviz_bridge, arviz_groups, mixing, pairs
from bayesmix._analysis.best_partition import CredibleBall
from bayesmix._analysis.evidence import Evidence
from bayesmix._data.table import find_rows
from bayesmix._errors import DataError, warn
from bayesmix._findings.finding import Finding
from bayesmix._findings.wording import warn_of
from bayesmix._limits import whole_number
from bayesmix._model.structure import k_varies, max_components
from bayesmix._results.diagnosis import Diagnosis, diagnosis_of
from bayesmix._results.result import Result
from bayesmix._runs.evidence import evidence_of
from bayesmix._runs.sample import Sample, is_many


class Posterior(Result[Sample]):
    """What `gibbs` and `nuts` return. `complete` is false if the run was interrupted.

    Rows are named by their index labels. Where k varies, per-component answers (`summary`,
    `predict`, `predict_proba`) are conditional on the most probable number of clusters.

    >>> round(post.coassignment(0, 2), 2)
    1.0
    """

    @property
    def complete(self) -> bool:
        """False if the run was interrupted."""
        return self._run.complete

    @property
    def draws(self) -> xr.Dataset:
        """The relabelled draws in the data's units, each (chain, draw, component, ...)."""
        return self._run.draws.as_dataset()

    # Who belongs together

    def coassignment(self, a: Any, b: Any, *, mcse: bool = False) -> Any:
        """P(z_a = z_b | data): the mean over draws of sum_j r_aj r_bj.

        Two labels give a number. Lists of labels, or a label and a list, give a Series by pair.
        With `mcse`, gives (probability, its Monte Carlo standard error).

        >>> post.coassignment([0, 0], [1, 2]).round(2).tolist()
        [0.0, 1.0]
        """
        first, second = self._run.positions(a), self._run.positions(b)
        if len(first) != len(second) and is_many(a) and is_many(b):
            raise DataError(
                f"a has {len(first)} rows and b has {len(second)}. Give lists of equal length, "
                "or use coclustering(rows=...) for all pairs."
            )
        first, second = np.broadcast_arrays(first, second)
        means, errors = [np.empty(0)], [np.empty(0)]
        for values in pairs.pair_draws(self._run.ensemble, self._run.rows, first, second):
            means.append(values.mean(axis=0))
            if mcse:
                error = mixing.mcse_mean(values.reshape(*self._run.shape, -1))
                errors.append(np.where(np.ptp(values, axis=0) < 1e-12, 0.0, error))

        def shaped(parts: list[Any], name: str) -> Any:
            if not (is_many(a) or is_many(b)):
                return float(parts[1][0])
            labels = [self._run.rows.index[rows].to_flat_index() for rows in (first, second)]
            index = pd.MultiIndex.from_arrays(labels, names=["a", "b"])
            return pd.Series(np.concatenate(parts), index, name=name)

        probability = shaped(means, "coassignment")
        return (probability, shaped(errors, "mcse")) if mcse else probability

    def coclustering(self, rows: Any = None) -> pd.DataFrame:
        """(rows, rows) of co-assignment probabilities, for the named rows or for all.

        >>> post.coclustering([0, 1]).round(2).to_numpy()
        array([[1., 0.],
               [0., 1.]])
        """
        positions = self._run.some_rows(rows)
        index = self._run.rows.index[positions]
        matrix = pairs.coclustering(self._run.ensemble, self._run.rows, positions)
        return pd.DataFrame(matrix, index, index, copy=False)

    def coassignment_new(self, data: object, rows: Any = None) -> pd.DataFrame:
        """(new rows, training rows): the mean over draws of sum_j r_new,j r_ij.

        >>> post.coassignment_new([[4.5, 80]], rows=[0, 1]).round(2).to_numpy()
        array([[1., 0.]])
        """
        new, old = self._encoded(data), self._run.rows.take(self._run.some_rows(rows))
        matrix = pairs.across(self._run.ensemble.for_rows(len(old)), new, old)
        return pd.DataFrame(matrix, new.index, old.index, copy=False)

    def neighbors(self, row: Any, n: int = 10) -> pd.Series:
        """The `n` other rows most likely to share `row`'s cluster, with those probabilities.

        >>> len(post.neighbors(0, n=3))
        3
        """
        n, own = whole_number(n, "n", 1), find_rows(self._run.rows.index, [row])
        nearest, chances = pairs.nearest(self._run.ensemble, self._run.rows, own, n)
        found = pd.Series(chances, self._run.rows.index[nearest], name="coassignment")
        return found.sort_values(ascending=False, kind="stable")

    def partition(self, loss: Literal["vi", "binder"] = "vi") -> pd.DataFrame:
        """The clustering c that minimises E[loss(c, z) | data], by variation of information or
        by Binder's count of disagreeing pairs.

        Gives each row's `cluster`, and its `certainty`: the probability that the row is where
        most of its cluster-mates are. `.attrs["expected_loss"]` is the minimum.

        >>> post.partition()["cluster"].value_counts().tolist()
        [175, 97]
        """
        return self._run.partitions.best(loss).copy()

    def credible_ball(
        self, level: float = 0.95, *, loss: Literal["vi", "binder"] = "vi"
    ) -> CredibleBall:
        """The smallest ball about `partition(loss)` with P(loss(partition, z) <= radius) >= level.

        >>> post.credible_ball().bounds.columns.tolist()
        ['upper', 'lower', 'horizontal']
        """
        return self._run.partitions.ball(level, loss)

    # How many clusters, and what they are

    def k_probabilities(self, occupied: bool = False) -> pd.Series:
        """P(k | data) by k, or with `occupied` that of the number of components that have rows.

        Stick-breaking has no k to estimate, so it always gives the occupied components.

        >>> post.k_probabilities().to_dict()
        {1: 0.0, 2: 1.0}
        """
        return self._run.k_probabilities(occupied)

    def summary(self) -> pd.DataFrame:
        """One row for each parameter: its posterior mean, sd, median and 95% interval.

        Warns if some components are not the same cluster from draw to draw.

        >>> post.summary().columns.tolist()
        ['mean', 'sd', '2.5%', '50%', '97.5%']
        """
        warn_of(self._run.instabilities)
        return self._run.summary()

    def log_evidence(self, mcse: bool = False) -> Any:
        """log p(data | model), with the parameters and any unknown k summed out.

        It is estimated by bridge sampling, which takes a few seconds. With `mcse`, gives (log
        evidence, its Monte Carlo standard error). It warns if the estimate is doubtful, and raises
        a `ModelError` if there is none.

        >>> round(post.log_evidence())
        -1166
        """
        evidence, doubts = self._evidence
        warn_of(doubts)
        return (evidence.log_evidence, evidence.mcse) if mcse else evidence.log_evidence

    @cached_property
    def _evidence(self) -> tuple[Evidence, list[Finding]]:
        return evidence_of(self._run)

    # Can it be trusted

    def diagnose(self) -> Diagnosis:
        """R-hat, ESS and MCSE from ArviZ, a comparison of the chains' clusterings, and a verdict.

        >>> post.diagnose().converged
        True
        """
        return diagnosis_of(self._run.assessment)

    def to_arviz(
        self,
        *,
        log_likelihood: bool | None = None,
        posterior_predictive: bool | None = None,
        seed: int = 0,
        column_dim: str = "column",
    ) -> Any:
        """The draws as the installed ArviZ takes them: `InferenceData` for 0.x, else a `DataTree`.

        The pointwise log-likelihood (chain, draw, row) and the predictive draws are made now. By
        default each is included if it has at most 10 million values, and a warning tells of one
        that is not. Where k varies, a component's parameters are NaN in draws where it has no rows.

        `column_dim` names the parameters' dimension of columns. ArviZ 1.x keeps "column" for its
        own use in `plot_forest`, `plot_ridge` and `plot_trace_dist`: for those, give another name.

        >>> post.to_arviz()["log_likelihood"]["x"].shape
        (4, 1000, 272)
        """
        draws = arviz_groups.with_column_dim(
            arviz_groups.with_distinct_labels(self.draws), column_dim
        )
        stats = self._run.stats.as_dataset()
        if k_varies(self.model):
            draws = arviz_groups.without_absent(draws, stats["size"])
        groups = {"posterior": draws, "sample_stats": stats}
        if self._run.data is not None or log_likelihood or posterior_predictive:
            groups |= arviz_groups.by_row(
                self._run.ensemble,
                self._run.shape,
                self._run.rows,
                log_likelihood,
                posterior_predictive,
                seed,
            )
        elif log_likelihood is None:
            warn(
                "This result holds no data, as after a fit on Dask, so to_arviz left out "
                "log_likelihood, which az.loo needs. Fit in memory to have it, or pass "
                "log_likelihood=False to go without."
            )
        return arviz_bridge.container(groups)

    def _headline(self) -> str:
        model, (chains, draws) = self.model, self._run.shape
        k = f"k up to {max_components(model)}" if k_varies(model) else f"k={model.k}"
        return (
            f"Posterior ({self._run.record.method}): {self._families()}, {k}, "
            f"{self._run.record.n_rows:,} rows. {chains} x {draws:,} draws"
            f"{'' if self.complete else ', incomplete'}."
        )
