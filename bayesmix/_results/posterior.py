"""`Posterior`: draws of the parameters, and the questions that they answer."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_softmax

from bayesmix._analysis import arviz_bridge, arviz_groups, diagnostics, pairs
from bayesmix._analysis.agreement import Findings
from bayesmix._analysis.best_partition import CredibleBall, Partitions
from bayesmix._analysis.summary import intervals
from bayesmix._data.encoding import Encoded
from bayesmix._data.table import find_rows
from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import DataError, listing, warn
from bayesmix._limits import whole_number
from bayesmix._model.binding import Binding
from bayesmix._model.params import Params
from bayesmix._model.variables import from_dataset, frozen, to_dataset
from bayesmix._priors.distributions import StickBreaking
from bayesmix._results.result import Result
from bayesmix._storage.contents import Stored, group_of, params_of
from bayesmix._storage.record import Record
from bayesmix._types import Arrays, Flags, Integers

# A component that is less like itself than this, from draw to draw, is no one cluster.
_LEAST_CLARITY = 0.8


class Checkpoint(NamedTuple):
    """Where each chain stopped, under its own labels, which stick-breaking depends on."""

    params: Params
    sweeps: int
    warmup_left: int

    @property
    def chains(self) -> int:
        return len(self.params.mixing["log_weights"])

    def of(self, chain: int) -> Params:
        return self.params.each(lambda value: value[chain])


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Result):
    """What `gibbs` and `nuts` return. `complete` is false if the run was interrupted.

    Rows are named by their index labels. Where k varies, per-component answers (`summary`,
    `predict`, `predict_proba`) are conditional on the most probable number of clusters.

    >>> round(post.coassignment(0, 2), 2)
    1.0
    """

    complete: bool
    _draws: xr.Dataset
    _stats: xr.Dataset
    _findings: Findings
    _checkpoint: Checkpoint

    @staticmethod
    def _of(
        binding: Binding,
        data: Encoded | None,
        record: Record,
        params: Params,
        stats: Arrays,
        findings: Findings,
        checkpoint: Checkpoint,
        complete: bool,
        collapsed: bool,
    ) -> "Posterior":
        common = (binding.model, binding.classes, binding.table_columns, data, record, collapsed)
        draws = to_dataset(binding.model, binding.classes, params, ("chain", "draw"))
        axes = draws["weights"].dims
        table = xr.Dataset(
            {n: (axes[: v.ndim], v) for n, v in stats.items()}, draws["weights"].coords
        )
        return Posterior(*common, complete, draws, frozen(table), findings, checkpoint)

    @property
    def draws(self) -> xr.Dataset:
        """The relabelled draws in the data's units, each (chain, draw, component, ...)."""
        return self._draws.copy()

    # Who belongs together

    def coassignment(self, a: Any, b: Any, *, mcse: bool = False) -> Any:
        """P(z_a = z_b | data): the mean over draws of sum_j r_aj r_bj.

        Two labels give a number. Lists of labels, or a label and a list, give a Series by pair.
        With `mcse`, gives (probability, its Monte Carlo standard error).

        >>> post.coassignment([0, 0], [1, 2]).round(2).tolist()
        [0.0, 1.0]
        """
        first, second = self._positions(a), self._positions(b)
        if len(first) != len(second) and _is_many(a) and _is_many(b):
            raise DataError(
                f"a has {len(first)} rows and b has {len(second)}. Give lists of equal length, "
                "or use coclustering(rows=...) for all pairs."
            )
        first, second = np.broadcast_arrays(first, second)
        means, errors = [np.empty(0)], [np.empty(0)]
        for values in pairs.pair_draws(self._ensemble, self._rows, first, second):
            means.append(values.mean(axis=0))
            if mcse:
                error = arviz_bridge.statistic("mcse_mean", values.reshape(*self._shape, -1))
                errors.append(np.where(np.ptp(values, axis=0) < 1e-12, 0.0, error))

        def shaped(parts: list[Any], name: str) -> Any:
            if not (_is_many(a) or _is_many(b)):
                return float(parts[1][0])
            labels = [self._rows.index[rows].to_flat_index() for rows in (first, second)]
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
        positions = self._some_rows(rows)
        index = self._rows.index[positions]
        matrix = pairs.coclustering(self._ensemble, self._rows, positions)
        return pd.DataFrame(matrix, index, index, copy=False)

    def coassignment_new(self, data: object, rows: Any = None) -> pd.DataFrame:
        """(new rows, training rows): the mean over draws of sum_j r_new,j r_ij.

        >>> post.coassignment_new([[4.5, 80]], rows=[0, 1]).round(2).to_numpy()
        array([[1., 0.]])
        """
        new, old = self._encoded(data), self._rows.take(self._some_rows(rows))
        matrix = pairs.across(self._ensemble.for_rows(len(old)), new, old)
        return pd.DataFrame(matrix, new.index, old.index, copy=False)

    def neighbors(self, row: Any, n: int = 10) -> pd.Series:
        """The `n` other rows most likely to share `row`'s cluster, with those probabilities.

        >>> len(post.neighbors(0, n=3))
        3
        """
        n, own = whole_number(n, "n", 1), find_rows(self._rows.index, [row])
        screen = self._ensemble.for_rows(len(self._rows))
        chances = pairs.across(screen, self._rows.take(own), self._rows)[0]
        order = np.argsort(-chances, kind="stable")
        nearest = order[order != own[0]][:n]
        chances = chances[nearest]
        if len(screen) < len(self._ensemble):
            chances = pairs.across(self._ensemble, self._rows.take(own), self._rows.take(nearest))[
                0
            ]
        found = pd.Series(chances, self._rows.index[nearest], name="coassignment")
        return found.sort_values(ascending=False, kind="stable")

    def partition(self, loss: Literal["vi", "binder"] = "vi") -> pd.DataFrame:
        """The clustering c that minimises E[loss(c, z) | data], by variation of information or
        by Binder's count of disagreeing pairs.

        Gives each row's `cluster`, and its `certainty`: the probability that the row is where
        most of its cluster-mates are. `.attrs["expected_loss"]` is the minimum.

        >>> post.partition()["cluster"].value_counts().tolist()
        [175, 97]
        """
        return self._partitions.best(loss).copy()

    def credible_ball(
        self, level: float = 0.95, *, loss: Literal["vi", "binder"] = "vi"
    ) -> CredibleBall:
        """The smallest ball about `partition(loss)` with P(loss(partition, z) <= radius) >= level.

        >>> post.credible_ball().bounds.columns.tolist()
        ['upper', 'lower', 'horizontal']
        """
        return self._partitions.ball(level, loss)

    # How many clusters, and what they are

    def k_probabilities(self, occupied: bool = False) -> pd.Series:
        """P(k | data) by k, or with `occupied` that of the number of components that have rows.

        Stick-breaking has no k to estimate, so it always gives the occupied components.

        >>> post.k_probabilities().to_dict()
        {1: 0.0, 2: 1.0}
        """
        occupied = occupied or isinstance(self.model.weights, StickBreaking)
        most = self.model._slots
        values = self._occupied if occupied else np.ravel(self._draws.get("k", most))
        index = pd.RangeIndex(1, most + 1, name="occupied" if occupied else "k")
        shares = np.bincount(values, minlength=most + 1)[1:] / len(values)
        return pd.Series(shares, index, name="probability")

    def summary(self) -> pd.DataFrame:
        """One row for each parameter: its posterior mean, sd, median and 95% interval.

        Warns if some components are not the same cluster from draw to draw.

        >>> post.summary().columns.tolist()
        ['mean', 'sd', '2.5%', '50%', '97.5%']
        """
        for note in self._blur():
            warn(note)
        return self._table()

    # Can it be trusted

    def diagnose(self) -> diagnostics.Diagnosis:
        """R-hat, ESS and MCSE from ArviZ, a comparison of the chains' clusterings, and a verdict.

        >>> post.diagnose().converged
        True
        """
        problems = self._findings.problems(self.model._k_varies)
        unfinished = [n for n in self._record.notes if not self.complete and "incomplete" in n]
        notes = [note for note in self._remarks() if note not in problems + unfinished]
        return diagnostics.diagnose(
            self._draws, self._stats, self.model._k_varies, unfinished + problems, notes
        )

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
        default each is included if it has at most 10 million values.

        `column_dim` names the parameters' dimension of columns. ArviZ 1.x keeps "column" for its
        own use in `plot_forest`, `plot_ridge` and `plot_trace_dist`: for those, give another name.

        >>> post.to_arviz()["log_likelihood"]["x"].shape
        (4, 1000, 272)
        """
        draws = arviz_groups.with_column_dim(self.draws, column_dim)
        groups = {"posterior": draws, "sample_stats": self._stats.copy()}
        if self._data is not None or log_likelihood or posterior_predictive:
            groups |= arviz_groups.by_row(
                self._ensemble, self._shape, self._rows, log_likelihood, posterior_predictive, seed
            )
        return arviz_bridge.container(groups)

    # The rest is private

    @property
    def _shape(self) -> tuple[int, int]:
        return self._draws.sizes["chain"], self._draws.sizes["draw"]

    @cached_property
    def _ensemble(self) -> Ensemble:
        params = from_dataset(self.model, self._draws)
        return Ensemble(self.model, params.each(lambda value: value.reshape(-1, *value.shape[2:])))

    @cached_property
    def _occupied(self) -> Integers:
        return np.asarray((self._stats["size"].values > 0).sum(axis=2).ravel())

    @property
    def _typical(self) -> Flags:
        """The draws that per-component answers rest on."""
        return np.asarray(
            (self._occupied == self._findings.n_clusters) | (not self.model._k_varies)
        )

    @cached_property
    def _clusters(self) -> Ensemble:
        if not self.model._k_varies:
            return self._ensemble
        count = self._findings.n_clusters
        params = self._ensemble.take(self._typical).params.per_component(lambda v: v[:, :count])
        mixing = params.mixing | {"log_weights": log_softmax(params.mixing["log_weights"], axis=1)}
        return Ensemble(self.model, params._replace(mixing=mixing))

    @cached_property
    def _cluster_draws(self) -> xr.Dataset:
        """`_clusters` as a Dataset, with one leading axis of samples."""
        return to_dataset(self.model, self._classes, self._clusters.params, ("sample",))

    @cached_property
    def _partitions(self) -> Partitions:
        return Partitions(self._ensemble, self._rows, self._classes)

    def _point(self) -> Params:
        best = self._stats["total_log_likelihood"].values.argmax()
        return self._ensemble.params.each(lambda value: value[best])

    def _positions(self, rows: Any) -> Integers:
        return find_rows(self._rows.index, list(rows) if _is_many(rows) else [rows])

    def _some_rows(self, rows: Any) -> Integers:
        if rows is None:
            return np.arange(len(self._rows))
        if isinstance(rows, tuple) and not isinstance(self._rows.index, pd.MultiIndex):
            rows = list(rows)
        positions = self._positions(rows)
        if not len(positions):
            raise DataError("rows is empty. Name some rows, or leave it out for all of them.")
        return positions

    def _blur(self) -> list[str]:
        vague = self._components[np.array(self._findings.clarity) < _LEAST_CLARITY]
        remedy = "Rely" if self.model._k_varies else "Lower k, or rely"
        message = (
            f"Per-component summaries are not meaningful for component {listing(vague)}: from "
            f"draw to draw it is empty or claims different rows. {remedy} on coassignment and "
            "partition, which need no labels."
        )
        return [message] if len(vague) else []

    def _condition(self) -> list[str]:
        message = (
            "Per-component summaries are conditional on the most probable number of clusters, "
            f"{self._findings.n_clusters}, which has probability {self._typical.mean():.2f}."
        )
        return [message] if self.model._k_varies else []

    def _remarks(self) -> list[str]:
        return [*self._record.notes, *self._condition(), *self._blur()]

    def _table(self) -> pd.DataFrame:
        table = intervals(self._cluster_draws)
        if self.model._k_varies:
            table.columns.name = f"given {self._findings.n_clusters} clusters"
            table.attrs["note"] = self._condition()[0]
        return table

    def _headline(self) -> str:
        k = f"k up to {self.model._slots}" if self.model._k_varies else f"k={self.model.k}"
        chains, draws = self._shape
        return (
            f"Posterior ({self._record.method}): {self._families()}, {k}, "
            f"{self._record.n_rows:,} rows. {chains} x {draws:,} draws"
            f"{'' if self.complete else ', incomplete'}."
        )

    def _contents(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        state, sweeps, warmup_left = self._checkpoint
        plain = {"complete": self.complete, "findings": self._findings._asdict()}
        plain |= {"sweeps": sweeps, "warmup_left": warmup_left}
        groups = {"posterior": self._draws, "sample_stats": self._stats}
        return plain, groups | {"checkpoint": group_of(state)}

    @staticmethod
    def _restored(stored: Stored) -> "Posterior":
        plain, groups = stored.plain, stored.groups
        findings = Findings(**plain["findings"] | {"clarity": tuple(plain["findings"]["clarity"])})
        checkpoint = Checkpoint(
            params_of(groups["checkpoint"]), plain["sweeps"], plain["warmup_left"]
        )
        draws, stats = frozen(groups["posterior"]), frozen(groups["sample_stats"])
        return Posterior(*stored.common, plain["complete"], draws, stats, findings, checkpoint)


def _is_many(rows: Any) -> bool:
    """A tuple is one label, as in a MultiIndex."""
    is_scalar = isinstance(rows, str | bytes | tuple) or getattr(rows, "ndim", 1) == 0
    return isinstance(rows, Iterable) and not is_scalar
