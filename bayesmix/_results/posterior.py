"""`Posterior`: draws of the parameters, and the questions that they answer."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import log_softmax

from bayesmix._analysis import arviz_bridge, arviz_groups, mixing, pairs, predictive
from bayesmix._analysis.agreement import Agreement
from bayesmix._analysis.best_partition import CredibleBall, Partitions
from bayesmix._analysis.description import Doubt, affordable
from bayesmix._analysis.diagnostics import Assessment, assess, with_effort_needed
from bayesmix._analysis.evidence import Evidence
from bayesmix._analysis.odds import Variation
from bayesmix._analysis.prior import cluster_counts
from bayesmix._analysis.summary import intervals
from bayesmix._data.encoding import Encoded
from bayesmix._data.table import find_rows, is_many
from bayesmix._engine.ensemble import Ensemble, evenly, spaced
from bayesmix._engine.opening import is_dask
from bayesmix._errors import DataError, ModelError, warn
from bayesmix._findings.finding import IN_DIFFERENT_MODES, Finding, Gravity, Kind, found, of_gravity
from bayesmix._findings.wording import all_in_words, in_words, warn_of
from bayesmix._limits import require_memory, whole_number
from bayesmix._model.labelled import Labelled
from bayesmix._model.params import Params
from bayesmix._model.structure import k_varies, max_components, noise_position, weights_of
from bayesmix._model.variables import labelled, unlabelled
from bayesmix._results import priors
from bayesmix._results.checkpoint import Checkpoint, SamplerInfo
from bayesmix._results.diagnosis import Diagnosis
from bayesmix._results.evidence import evidence_of
from bayesmix._results.result import Result
from bayesmix._types import Floats, Integers

# Below this stability from draw to draw, a component is not one cluster. Set by hand: a higher
# value would also warn of clusters that merely overlap.
_LEAST_STABILITY = 0.8
_DRAWS_FOR_ERRORS = 400  # which give a standard error to within 4% of itself


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Result):
    """Draws from a mixture's posterior, as `gibbs`, `nuts`, `cluster` and `sample_prior` give.

    Rows are named by their index labels. Where k varies, the answers that are by component
    (`summary`, `predict` and `predict_proba`) are given the most probable number of clusters.

    Attributes:
        model: The `Mixture`, with its columns, levels and default priors filled in.
        complete: False if the run was interrupted.

    The examples of its methods use this `post`. Those that it shares with `Fit` use a `fit`, and
    are called in the same way.

    >>> post = bm.gibbs(bm.Mixture(bm.Gaussian(), k=2), bm.datasets.load("faithful"))
    >>> post.complete
    True
    """

    complete: bool
    _draws: Labelled  # relabelled
    _stats: Labelled
    _agreement: Agreement
    _checkpoint: Checkpoint
    _info: SamplerInfo | None  # None for NUTS, and in files of format 1

    @property
    def draws(self) -> xr.Dataset:
        """The draws in the data's units, as a `Dataset` of (chain, draw, component, ...).

        They are relabelled, so that a component is the same cluster from draw to draw.

        >>> post.draws["weights"].shape
        (4, 1000, 2)
        """
        return self._draws.as_dataset()

    # Who belongs together

    def coassignment(self, a: Any, b: Any, *, mcse: bool = False) -> Any:
        """Give the probability that two rows share a cluster.

            P(z_a = z_b | data) = the mean over draws of sum_j r_aj r_bj

        Here r_ij is row i's probability of component j under one draw. The answer doesn't depend
        on how the components are labelled.

        Args:
            a: A row's index label, or a list of them.
            b: Another label, or a list. Two lists are taken in pairs.
            mcse: Also give the Monte Carlo standard error.

        Returns:
            A number for two labels, or else a Series by pair. With `mcse`, that and its error.

        >>> post.coassignment([0, 0], [1, 2]).round(2).tolist()
        [0.0, 1.0]
        """
        first, second = self._positions(a), self._positions(b)
        if len(first) != len(second) and is_many(a) and is_many(b):
            raise DataError(
                f"a has {len(first)} rows and b has {len(second)}. Give lists of equal length, "
                "or use coclustering(rows=...) for all pairs."
            )
        first, second = np.broadcast_arrays(first, second)
        means, errors = [np.empty(0)], [np.empty(0)]
        for values in pairs.pair_draws(self._ensemble, self._rows, first, second):
            means.append(values.mean(axis=0))
            if mcse:
                errors.append(self._mcse(values))

        def shaped(parts: list[Any], name: str) -> Any:
            if not (is_many(a) or is_many(b)):
                return float(parts[1][0])
            labels = [self._rows.index[rows].to_flat_index() for rows in (first, second)]
            index = pd.MultiIndex.from_arrays(labels, names=["a", "b"])
            return pd.Series(np.concatenate(parts), index, name=name)

        probability = shaped(means, "coassignment")
        return (probability, shaped(errors, "mcse")) if mcse else probability

    def together(self, rows: Any, *, mcse: bool = False) -> Any:
        """Give the probability that all of some rows share one cluster.

            P(z_a = z_b = ...) = the mean over draws of sum_j prod_i r_ij

        Args:
            rows: Their index labels.
            mcse: Also give its Monte Carlo standard error.

        Returns:
            A number, or that and its error.

        >>> round(post.together([0, 2, 4]), 2), round(post.together([0, 1, 2]), 2)
        (1.0, 0.0)
        """
        values = pairs.group_draws(self._ensemble, self._rows, self._some_rows(rows))
        probability = float(values.mean())
        return (probability, float(self._mcse(values.reshape(-1, 1))[0])) if mcse else probability

    def assignments(
        self, data: object = None, *, draws: int = 1000, numbered: bool = False, seed: int = 0
    ) -> pd.DataFrame:
        """Draw whole clusterings from the posterior, for questions that no other method answers.

        Args:
            data: New rows to assign, in place of the training rows.
            draws: How many clusterings. They come from evenly spaced draws of the parameters.
            numbered: Number each clustering's clusters from 1, with each row of noise in one of its
                own, as R's mcclust and salso take them.
            seed: The same seed gives the same clusterings.

        Returns:
            A frame of draws by rows, with the name of each row's component.

        >>> post.assignments(draws=10).shape
        (10, 272)
        """
        draws, seed = whole_number(draws, "draws", 1), whole_number(seed, "seed", 0)
        rows = self._in_memory(data, "assignments")
        require_memory(
            20 * draws * len(rows), "So many clusterings", "Ask for fewer draws or rows."
        )
        some = self._ensemble.take(spaced(len(self._ensemble), draws))
        z = predictive.assignments(some, rows, seed)
        if numbered:
            alone = some.k + rows.for_each_row(np.arange(len(rows.one_per_unit())))
            apart = np.where(z == noise_position(self.model), alone, z)
            values = np.array([pd.factorize(own)[0] + 1 for own in apart])
        else:
            values = self._every_component.to_numpy()[z]
        return pd.DataFrame(
            values, pd.RangeIndex(draws, name="draw"), rows.index, values.dtype, False
        )

    def predict_proba(self, data: object = None, *, per_draw: bool = False) -> Any:
        """Give each row's probability of each component, averaged over the draws.

            r_ij = w_j p(x_i | j) / sum_l w_l p(x_i | l)

        Args:
            data: New rows, in place of the training rows, which keep their known labels.
            per_draw: Give it under each draw, and not averaged over them. Where k varies, that
                has every draw and every component.

        Returns:
            A frame of rows by components, or a `DataArray` (chain, draw, row, component).

        >>> post.predict_proba([[2.0, 55]], per_draw=True).shape
        (4, 1000, 1, 2)
        """
        if not per_draw:
            return super().predict_proba(data)
        rows, ensemble = self._in_memory(data, "per_draw"), self._ensemble
        size = 8 * len(ensemble) * ensemble.k * len(rows)
        require_memory(1.5 * size, "A probability for each draw", "Pass fewer rows at a time.")
        z = ensemble.by_row(rows, lambda batches: np.concatenate([own.z for own in batches]))
        axes = {name: self._draws.labels[name] for name in ("chain", "draw")}
        axes |= {
            "row": rows.index.to_flat_index().to_numpy(),
            "component": self._draws.labels["component"],
        }
        values = z.reshape(*self._shape, *z.shape[1:]).swapaxes(2, 3)
        return xr.DataArray(values, axes, tuple(axes), "probability")

    def _in_memory(self, data: object, what: str) -> Encoded:
        if is_dask(data):
            raise DataError(f"{what} takes rows in memory. Pass data.sample(frac=...).compute().")
        return self._encoded(data)

    def coclustering(self, rows: Any = None) -> pd.DataFrame:
        """Give the co-assignment probability of every pair of rows: the similarity matrix.

        Args:
            rows: The index labels of some rows. By default, all of them.

        Returns:
            A square frame, of rows by rows.

        >>> post.coclustering([0, 1]).round(2).to_numpy()
        array([[1., 0.],
               [0., 1.]])
        """
        positions = self._some_rows(rows)
        index = self._rows.index[positions]
        matrix = pairs.coclustering(self._ensemble, self._rows, positions)
        return pd.DataFrame(matrix, index, index, copy=False)

    def coassignment_new(self, data: object, rows: Any = None) -> pd.DataFrame:
        """Give the probability that a new row shares a cluster with each training row.

        The posterior is taken as it is, so the new rows don't update it.

        Args:
            data: The new rows.
            rows: The index labels of some training rows. By default, all of them.

        Returns:
            A frame of new rows by training rows.

        >>> post.coassignment_new([[4.5, 80]], rows=[0, 1]).round(2).to_numpy()
        array([[1., 0.]])
        """
        new, old = self._encoded(data), self._rows.take(self._some_rows(rows))
        matrix = pairs.across(self._ensemble.for_rows(len(old)), new, old)
        return pd.DataFrame(matrix, new.index, old.index, copy=False)

    def neighbors(self, row: Any, n: int = 10) -> pd.Series:
        """Find the rows that are most likely to share one row's cluster.

        Args:
            row: Its index label.
            n: How many other rows to give.

        Returns:
            A Series of co-assignment probabilities by row, with the highest first.

        >>> len(post.neighbors(0, n=3))
        3
        """
        n, own = whole_number(n, "n", 1), find_rows(self._rows.index, [row])
        nearest, chances = pairs.nearest(self._ensemble, self._rows, own, n)
        neighbors = pd.Series(chances, self._rows.index[nearest], name="coassignment")
        return neighbors.sort_values(ascending=False, kind="stable")

    def partition(self, loss: Literal["vi", "binder"] = "vi") -> pd.DataFrame:
        """Find the one clustering that best sums up the posterior (Wade and Ghahramani 2018).

        It is the clustering c that minimises the expected loss against the true one, z:

            E[loss(c, z) | data]

        Args:
            loss: "vi" for the variation of information, or "binder" for the share of pairs of rows
                on which two clusterings disagree.

        Returns:
            A frame with each row's `cluster`, and its `certainty`, the probability that the
            row is with most of its cluster's others. `.attrs["expected_loss"]` is the minimum.

        >>> post.partition()["cluster"].value_counts().tolist()
        [175, 97]
        """
        return self._partitions.best(loss).copy()

    def credible_ball(
        self, level: float = 0.95, *, loss: Literal["vi", "binder"] = "vi"
    ) -> CredibleBall:
        """Say how far the true clustering may be from `partition` (Wade and Ghahramani 2018).

        The ball's radius is the least for which this holds:

            P(loss(partition, z) <= radius | data) >= level

        Args:
            level: The probability that the ball is to hold.
            loss: "vi" for the variation of information, or "binder" for the share of pairs of rows
                on which two clusterings disagree.

        Returns:
            A `CredibleBall`, with its `radius` and the clusterings at its `bounds`.

        >>> post.credible_ball().bounds.columns.tolist()
        ['upper', 'lower', 'horizontal']
        """
        return self._partitions.ball(level, loss)

    # How many clusters, and what they are

    def k_probabilities(self, occupied: bool = False) -> pd.Series:
        """Give the posterior of the number of components.

        Args:
            occupied: Count only the components that have rows, which are the clusters.
                `StickBreaking` has no k to estimate, so it always counts those.

        Returns:
            A Series of probabilities, by that number.

        >>> post.k_probabilities().to_dict()
        {1: 0.0, 2: 1.0}
        """
        weights = weights_of(self.model)
        occupied, values = occupied or weights.is_ordered, self._occupied
        values = values if occupied else weights.n_components(self._ensemble.params.mixing, values)
        return self._shares_of(values, occupied)

    def summary(self) -> pd.DataFrame:
        """List each parameter with its posterior mean, standard deviation and quantiles.

        It warns if some components are not the same cluster from draw to draw.

        Returns:
            A frame by parameter, with `mean`, `sd`, `2.5%`, `50%` and `97.5%`.

        >>> post.summary().columns.tolist()
        ['mean', 'sd', '2.5%', '50%', '97.5%']
        """
        warn_of(self._instabilities)
        return self._summary()

    def log_evidence(self, mcse: bool = False) -> Any:
        """Estimate the log marginal likelihood, by bridge sampling (Meng and Wong 1996).

            log p(data | model) = log ∫ p(data | parameters) p(parameters) dparameters

        An unknown k is summed out too. It takes a few seconds. It warns if the estimate is
        doubtful, and raises a `ModelError` if there is none.

        Args:
            mcse: Also give the Monte Carlo standard error.

        Returns:
            A number, or that and its error.

        >>> round(post.log_evidence())
        -1166
        """
        evidence, doubts = self._evidence
        warn_of(doubts)
        return (evidence.log_evidence, evidence.mcse) if mcse else evidence.log_evidence

    @cached_property
    def _evidence(self) -> tuple[Evidence, list[Finding]]:
        return evidence_of(self, self._stats, self._assessment.converged)

    # Can it be trusted

    def diagnose(self) -> Diagnosis:
        """Say whether the chains have converged, and if not what to do.

        It checks the rank-normalised R-hat and the effective sample sizes (Vehtari and others
        2021), and compares the chains' clusterings.

        Returns:
            A `Diagnosis`, with `converged`, `problems`, `notes` and a `table`.

        >>> post.diagnose().converged
        True
        """
        findings = self._assessment.findings
        return Diagnosis(
            problems=tuple(all_in_words(of_gravity(findings, Gravity.PROBLEM))),
            notes=tuple(all_in_words(of_gravity(findings, Gravity.CAUTION, Gravity.NOTE))),
            table=self._assessment.table.copy(),
        )

    def sensitivity(self, rows: Any = None, *, power: float = 1.01) -> pd.DataFrame:
        """Ask how far each answer would move under a stronger or weaker prior, or likelihood.

        Each is raised to a power, and the draws are reweighted to suit, so nothing is fitted again
        (Kallioinen and others 2024). A change is given for each doubling of the power. For the
        first two rows it is the largest change in a probability, and for a parameter it is the
        cumulative Jensen-Shannon distance. From 0.05 up, the prior matters. A warning says when the
        weights can't be trusted. A flat prior is the same under any power, and so shows nothing.

        Args:
            rows: Index labels of the rows whose co-assignments to watch. By default, up to 80 from
                every cluster, with the most doubtful among them.
            power: The prior is raised to this and to its inverse. Near 1 it gives the slope.

        Returns:
            A frame with a row for "coassignment", for "number of clusters" and for each parameter.
            Its columns are `prior`, `likelihood` and, where the prior matters, a `diagnosis`.

        >>> post.sensitivity()["prior"].max() < 0.05
        np.True_
        """
        if isinstance(power, bool) or not isinstance(power, Real) or not 1 < float(power) <= 10:
            raise ModelError(f"power must be above 1 and at most 10, such as 1.25, not {power!r}.")
        if self._is_prior:
            raise ModelError("This result has seen no data, so it is all prior. Fit it with gibbs.")
        some = None if rows is None else self._rows.take(self._some_rows(rows))
        size = 0 if some is None else 24 * len(some) * len(self._ensemble) * self._ensemble.k
        require_memory(size, "Watching so many rows", "Name fewer.")
        table = priors.sensitivities(self, self._stats, some, float(power))
        if parts := table.attrs["unreliable"]:
            warn(
                f"The importance weights for the {' and the '.join(parts)} can't be trusted: too "
                "few draws carry them. Use a power nearer 1 or more draws, or fit again under "
                "another prior."
            )
        if not self._assessment.converged:
            warn(
                "The chains have not converged, so these sensitivities are unreliable. Run longer."
            )
        return table

    def to_arviz(
        self,
        *,
        log_likelihood: bool | None = None,
        posterior_predictive: bool | None = None,
        seed: int = 0,
        column_dim: str = "column",
        prior: bool = False,
    ) -> Any:
        """Hand the draws to ArviZ, for its plots and statistics.

        Where k varies, a component's parameters are NaN in the draws where it has no rows.

        Args:
            log_likelihood: Whether to add each row's log-likelihood under each draw. By default it
                is added if it has at most 10 million values, and a warning says if it is not.
            posterior_predictive: Whether to add a simulated table for each draw, with the same
                default.
            seed: For the simulated tables.
            column_dim: The name of the parameters' dimension of columns. ArviZ 1.x keeps "column"
                for itself in `plot_forest`, `plot_ridge` and `plot_trace_dist`, so give those
                another.
            prior: Also add `prior` and `prior_predictive`, from 1,000 draws, and `log_prior`.

        Returns:
            An `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x.

        >>> post.to_arviz()["log_likelihood"]["x"].shape
        (4, 1000, 272)
        """
        seed = whole_number(seed, "seed", 0)
        draws = arviz_groups.of_draws(self.model, self._draws, self._stats, column_dim)
        if self._is_prior:
            own = arviz_groups.of_prior(self._ensemble, self._table, posterior_predictive, seed)
            return arviz_bridge.container({"prior": draws, **own})
        groups = {"posterior": draws, "sample_stats": self._stats.as_dataset()}
        if prior:
            groups |= priors.groups(self, self._stats, column_dim, posterior_predictive, seed)
        if self._data is not None or log_likelihood or posterior_predictive:
            groups |= arviz_groups.by_row(
                self._ensemble,
                self._shape,
                self._rows,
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
        model, (chains, draws) = self.model, self._shape
        k = f"k up to {max_components(model)}" if k_varies(model) else f"k={model.k}"
        kind = "Prior" if self._is_prior else f"Posterior ({self._record.method})"
        return (
            f"{kind}: {self._families()}, {k}, "
            f"{self._record.n_rows:,} rows. {chains} x {draws:,} draws"
            f"{'' if self.complete else ', incomplete'}."
        )

    # For the package

    def _with_labels(self, names: list[Any]) -> Self:
        draws, stats = (own.with_labels("component", names) for own in (self._draws, self._stats))
        return replace(self, _draws=draws, _stats=stats)

    def _prior_counts(self, occupied: bool) -> pd.Series:
        """What `k_probabilities` would be with no data."""
        ks, used = self._counts_under_the_prior
        return self._shares_of(used if occupied else ks, occupied)

    @cached_property
    def _counts_under_the_prior(self) -> tuple[Integers, Integers]:
        return cluster_counts(self.model, len(self._classes), self._record.total_weight)

    def _mcse(self, values: Floats) -> Floats:
        """Of the means of (draws, probabilities). One that never varies has none."""
        errors = mixing.mcse_mean(values.reshape(*self._shape, -1))
        return np.where(np.ptp(values, axis=0) < 1e-12, 0.0, errors)

    def _shares_of(self, counts: Integers, occupied: bool) -> pd.Series:
        most = max_components(self.model)
        index = pd.RangeIndex(1, most + 1, name="occupied" if occupied else "k")
        shares = np.bincount(counts, minlength=most + 1)[1:] / len(counts)
        return pd.Series(shares, index, name="probability")

    @property
    def _shape(self) -> tuple[int, int]:
        chains, draws, _ = self._draws["weights"].shape
        return chains, draws

    @cached_property
    def _ensemble(self) -> Ensemble:
        params = unlabelled(self.model, self._draws)
        return Ensemble(self.model, params.each(lambda value: value.reshape(-1, *value.shape[2:])))

    @cached_property
    def _occupied(self) -> Integers:
        """For each draw, the number of components that have rows."""
        return np.asarray((self._stats["size"] > 0).sum(axis=2).ravel())

    @cached_property
    def _clusters(self) -> Ensemble:
        if not k_varies(self.model):
            return self._ensemble
        count = self._agreement.n_clusters
        typical = self._ensemble.take(self._occupied == count)
        params = typical.params.per_component(lambda value: value[:, :count])
        return Ensemble(
            self.model, params.with_log_weights(log_softmax(params.log_weights, axis=1))
        )

    @cached_property
    def _partitions(self) -> Partitions:
        return Partitions(self._ensemble, self._rows, self._names)

    def _thinned(self, most: int) -> "Posterior":
        """With about so many draws in all, for answers that need no more."""
        chains, draws = self._shape
        kept = evenly(draws, max(most // chains, 1))
        return replace(
            self, _draws=self._draws.along("draw", kept), _stats=self._stats.along("draw", kept)
        )

    def _point(self) -> Params:
        best = self._stats["total_log_likelihood"].argmax()
        return self._ensemble.params.each(lambda value: value[best])

    def _summary(self) -> pd.DataFrame:
        table = intervals(labelled(self.model, self._names, self._clusters.params, ("sample",)))
        for condition in self._conditions:
            table.columns.name = f"given {self._agreement.n_clusters} clusters"
            table.attrs["note"] = in_words(condition)
        return table

    def _doubt(self, rows: Encoded, were_fitted: bool) -> Doubt:
        ensemble = self._clusters.thinned(_DRAWS_FOR_ERRORS)
        some = affordable(rows, len(ensemble), ensemble.k)
        batches = [scores[1:] for scores in ensemble.batches(rows.take(some))]
        z, scores = (_deviations(np.concatenate(own)) for own in zip(*batches, strict=True))
        return Doubt(some, z, scores * were_fitted)

    def _variation(self) -> tuple[Variation, list[Finding]]:
        draws = self._clusters.thinned(_DRAWS_FOR_ERRORS)
        return Variation(draws, 1 / max(len(draws) - 1, 1)), []

    @property
    def _findings(self) -> list[Finding]:
        return [*self._record.findings, *self._conditions, *self._instabilities]

    @property
    def _is_split(self) -> bool:
        """Whether the chains are in different modes, or have missed one."""
        return any(finding.kind in IN_DIFFERENT_MODES for finding in self._record.findings)

    @property
    def _conditions(self) -> list[Finding]:
        if not k_varies(self.model):
            return []
        k = self._agreement.n_clusters
        return [found(Kind.CONDITIONAL_ON_K, k=k, probability=(self._occupied == k).mean())]

    @property
    def _instabilities(self) -> list[Finding]:
        unstable = self._components[np.array(self._agreement.stability) < _LEAST_STABILITY].tolist()
        if not unstable:
            return []
        return [found(Kind.UNSTABLE_COMPONENTS, components=unstable, k_varies=k_varies(self.model))]

    @cached_property
    def _assessment(self) -> Assessment:
        info, error = self._info, self._agreement.error
        notes = [*(info.findings(self._shape[1]) if info else []), *self._agreement.notes]
        automatic = info is not None and info.automatic
        known = [*self._findings, *notes]
        assessment = assess(self._draws, self._stats, k_varies(self.model), known, error, automatic)
        if self._is_prior:  # its draws are exact, and independent
            return assessment._replace(findings=tuple(known))
        if info is not None and info.spent_effort:
            return with_effort_needed(assessment, info.spent_effort, error, self._shape[0])
        return assessment

    def _positions(self, rows: Any) -> Integers:
        """Of one row label, or of several."""
        return find_rows(self._rows.index, list(rows) if is_many(rows) else [rows])

    def _some_rows(self, rows: Any) -> Integers:
        if rows is None:
            return np.arange(len(self._rows))
        if isinstance(rows, tuple) and not isinstance(self._rows.index, pd.MultiIndex):
            rows = list(rows)
        positions = self._positions(rows)
        if not len(positions):
            raise DataError("rows is empty. Name some rows, or leave it out for all of them.")
        return positions


def _deviations(draws: Floats) -> Floats:
    """Scaled so that their squares sum to the variance. A row that can't occur has none."""
    draws = np.nan_to_num(draws, neginf=0.0)
    return np.asarray((draws - draws.mean(axis=0)) / np.sqrt(max(len(draws) - 1, 1)))
