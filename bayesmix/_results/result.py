"""What a `Fit` and a `Posterior` can both do."""

import html
import textwrap
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, overload

import numpy as np
import pandas as pd

from bayesmix._analysis import classification, predictive
from bayesmix._analysis.description import (
    Membership,
    Trait,
    Variable,
    as_frames,
    described,
    further_variable,
    highlights,
    in_order,
)
from bayesmix._analysis.residuals import Refit, residuals
from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded, Table
from bayesmix._data.table import as_frame
from bayesmix._engine.opening import is_dask
from bayesmix._errors import DataError, ModelError, listing
from bayesmix._files.read import read_if_path
from bayesmix._findings.wording import all_in_words, in_figures, warn_of
from bayesmix._limits import require_memory, whole_number
from bayesmix._model.columns import encode
from bayesmix._model.covariates import with_unknowns
from bayesmix._model.structure import conditions, designs
from bayesmix._model.variables import renamed
from bayesmix._results import completion
from bayesmix._results.description import description_of, membership
from bayesmix._results.fitted import Fitted
from bayesmix._results.matching import matched
from bayesmix._results.odds_ratios import odds_ratios


class Result(Fitted):
    """The queries that need only some sets of parameters, be they one or many."""

    @abstractmethod
    def _summary(self) -> pd.DataFrame:
        """As `summary`, but with no warning."""

    @abstractmethod
    def _headline(self) -> str: ...

    @abstractmethod
    def _with_labels(self, names: list[Any]) -> Self:
        """With these along the `component` axis of its arrays."""

    def _refit(self) -> Refit | None:
        """How a simulated table is fitted again, if it is."""
        return None

    def _named(self, data: object) -> pd.DataFrame:
        """`data` as a frame. An array without names is read in the training table's order."""
        modelled = {name for block in self.model.blocks for name in block.columns}
        modelled |= set(conditions(self.model))
        if isinstance(data, pd.Series) and len(modelled) > 1 and modelled <= set(data.index):
            return as_frame(data.to_frame().T.infer_objects())  # one row, as from frame.loc[label]
        frame = as_frame(data := read_if_path(data))
        is_named = hasattr(type(data), "columns") or getattr(data, "name", None) is not None
        if is_named or not isinstance(frame.columns, pd.RangeIndex):
            return frame
        used = [name for name in self._table_columns if name in modelled]
        for names in (self._table_columns, used):
            if len(names) == frame.shape[1]:
                return frame.set_axis(list(names), axis=1)
        raise DataError(
            f"The array has {frame.shape[1]} columns, but the model has {len(used)}: "
            f"{listing(used)}. Give one row as [[...]], or pass a frame with those names."
        )

    def _to_predict(self, data: object) -> pd.DataFrame:
        return with_unknowns(self.model, self._named(data))

    def _encoded(self, data: object) -> Encoded:
        return self._rows if data is None else encode(self.model, Table(self._to_predict(data)))

    def _partitionwise(self, method: str, data: Any) -> Any:
        from bayesmix._engine.dask.queries import map_rows, require_whole_units

        require_whole_units(self.model.unit, data)
        return map_rows(getattr(replace(self, _data=None), method), data)

    def predict_proba(self, data: object = None) -> pd.DataFrame:
        """Give each row's probability of each component.

            r_ij = w_j p(x_i | j) / sum_l w_l p(x_i | l)

        Args:
            data: New rows, as a frame, an array, a path or a Dask collection. By default, the
                training rows, which keep their known labels.

        Returns:
            A frame of rows by components, or for a Dask collection a Dask frame.

        >>> fit.predict_proba([[2.0, 55]]).round(2).to_numpy()
        array([[1., 0.]])
        """
        if is_dask(data):
            return self._partitionwise("predict_proba", data)
        rows = self._encoded(data)
        require_memory(8 * len(rows) * self._clusters.k, "This table", "Predict in parts.")
        draws = self._clusters.for_rows(len(rows))
        is_known = data is None and len(draws) == len(draws.for_glance(len(rows)))
        z = self._memberships.copy() if is_known else draws.mean_memberships(rows)
        return pd.DataFrame(z, rows.index, self._components, copy=False)

    def predict(self, data: object = None) -> pd.Series:
        """Give each row's most probable component.

        Args:
            data: New rows, as a frame, an array, a path or a Dask collection. By default, the
                training rows, which keep their known labels.

        Returns:
            A Series of the components' names, by row.

        >>> fit.predict([[2.0, 55], [4.5, 80]]).tolist()
        [0, 1]
        """
        if is_dask(data):
            return self._partitionwise("predict", data)
        rows = self._encoded(data)
        best = self._components[self._clusters.for_rows(len(rows)).most_probable(rows)]
        return pd.Series(best, rows.index, name="component")

    def log_density(self, data: object = None) -> pd.Series:
        """Give each row's log density, over the cells that it has.

            log sum_j w_j p(x_i | j)

        For a posterior, the density is averaged over the draws before the log is taken. Labels play
        no part. A unit's log density is shared equally among its rows that have a cell.

        Args:
            data: New rows, as a frame, an array, a path or a Dask collection. By default, the
                training rows.

        Returns:
            A Series by row.

        >>> round(float(fit.log_density().sum()))
        -1130
        """
        if is_dask(data):
            return self._partitionwise("log_density", data)
        rows = self._encoded(data).unlabelled()
        values = self._ensemble.for_rows(len(rows)).log_density(rows)
        if rows.units is not None:
            has_cells = ~replace(rows, weights=None).blank
            counts = rows.for_each_row(rows.units.totals(has_cells.astype(float)))
            values = np.where(has_cells & (counts > 0), values / np.maximum(counts, 1e-300), 0.0)
        return pd.Series(values, rows.index, name="log_density")

    @overload
    def impute(
        self,
        data: object = None,
        draws: int | None = None,
        *,
        uncertainty: Literal[False] = False,
        true_values: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame: ...

    @overload
    def impute(
        self, data: object = None, *, uncertainty: Literal[True], true_values: bool = False
    ) -> tuple[pd.DataFrame, pd.DataFrame]: ...

    def impute(
        self,
        data: object = None,
        draws: int | None = None,
        *,
        uncertainty: bool = False,
        true_values: bool = False,
        seed: int = 0,
    ) -> Any:
        """Fill in missing cells, with best guesses or with random draws.

        A missing number becomes E[cell | the rest of its row], and a missing level the most
        probable level. Where a row's cluster is in doubt, that mean may fall between the clusters,
        where no row lies. Draws don't, so use them for any further analysis (Rubin 1987).

        Args:
            data: The rows to fill in, by default the training rows. It may lack some of the model's
                columns, and any that are outside the model are kept as they are.
            draws: So many completed tables in place of the one. For a posterior, each comes from
                another draw of the parameters.
            uncertainty: Also give a frame of standard deviations for numbers, and of chances of
                being wrong for levels. It is 0 where a cell was present.
            true_values: Also replace each cell that was measured with known `errors`, by the mean
                of its true value.
            seed: For the `draws`.

        Returns:
            A frame like `data`, or that and its uncertainty. With `draws`, the tables are in one
            frame whose index has a first level, `draw`.

        >>> fit.impute([[2.0, None]]).round().to_numpy()
        array([[ 2., 54.]])
        >>> fit.impute([[2.0, None]], draws=5).shape
        (5, 2)
        """
        if true_values and not any(own.errors for own in designs(self.model)):
            raise ModelError("true_values needs a Gaussian with errors=, and this model has none.")
        options = {
            "draws": draws is not None,
            "uncertainty": uncertainty,
            "true_values": true_values,
        }
        asked = [name for name, is_asked in options.items() if is_asked]
        if is_dask(data):
            if asked:
                option = f"{asked[0]}={draws if draws is not None else True}"
                raise ModelError(f"{option} takes rows in memory. Call .compute() on some.")
            return self._partitionwise("impute", data)
        if draws is not None and len(asked) > 1:
            raise ModelError(
                f"draws can't be combined with {asked[1]}=True. Leave one of them out."
            )
        whole, rows = self._with_gaps(data)
        if draws is not None:
            return completion.drawn_tables(self, whole, rows, draws, seed)
        frame, spread = completion.best_guesses(self, whole, rows, bool(true_values))
        return (frame, spread) if uncertainty else frame

    def _with_gaps(self, data: object) -> tuple[pd.DataFrame | None, Encoded]:
        """`data` with an empty column for each of the model's that it lacks, and its rows."""
        if data is None:
            return None, self._rows
        whole = completion.with_every_column(self.model, self._named(data))
        return whole, self._encoded(whole)

    @overload
    def describe(
        self, data: object = None, *, uncertainty: Literal[False] = False, test: bool = False
    ) -> pd.DataFrame: ...

    @overload
    def describe(
        self, data: object = None, *, uncertainty: Literal[True], test: bool = False
    ) -> tuple[pd.DataFrame, pd.DataFrame]: ...

    def describe(
        self, data: object = None, *, uncertainty: bool = False, test: bool = False
    ) -> Any:
        """Say what the clusters are: their sizes, and their means and shares in the data's units.

        Columns outside the model can be compared too. Their means are corrected for the rows whose
        cluster is uncertain (Bolck, Croon and Hagenaars 2004).

        Args:
            data: The training rows with further columns, or those columns alone, or other rows. By
                default, the model's own columns in the training rows.
            uncertainty: Also give standard errors, which allow for the doubt about the parameters.
            test: Add a `p_value` for each column outside the model. It is that of the hypothesis
                that the column has the same distribution in every cluster.

        Returns:
            A frame with a column for each cluster and for "all". Its rows are "size", and then each
            column or "column=level", with the most telling first. With `uncertainty`, that frame
            and one of its standard errors.

        >>> fit.describe().round().loc[["size", "waiting"]].to_numpy()
        array([[ 97., 175., 272.],
               [ 54.,  80.,  71.]])
        """
        members, further = None, list[Variable]()
        if data is not None:
            members, further = self._beside(data, uncertainty)
        elif uncertainty:
            members = membership(self, self._rows, uncertainty)
        warn_of(members.doubt.findings if members and members.doubt else ())
        description = description_of(self, members, further)
        frames = as_frames(description, self._components)
        if test:
            if not (members and further):
                raise ModelError(
                    "test=True is for columns outside the model, since its own differ between the "
                    "clusters by design. Pass data with further columns."
                )
            each = classification.p_values(members, further)
            traits = [trait for own in in_order(description.traits) for trait in own]
            values = [np.nan, *(each.get(trait.column, np.nan) for trait in traits)]
            frames[0].insert(frames[0].shape[1], "p_value", values, allow_duplicates=True)
        return frames if uncertainty else frames[0]

    def _beside(self, data: object, with_errors: bool) -> tuple[Membership, list[Variable]]:
        """The memberships of a table's rows, and its columns that are outside the model."""
        if is_dask(data):
            raise DataError("describe takes rows in memory. Pass data.sample(frac=...).compute().")
        frame = self._named(data)
        match = matched(self, frame)
        warn_of(match.findings)
        further = [own for name in match.further if (own := further_variable(frame[name]))]
        return membership(self, match.rows, with_errors, match.were_fitted), further

    def _further_traits(self, data: object) -> list[Trait]:
        return [] if data is None else described(*self._beside(data, with_errors=False)).traits

    def simulate(
        self, n: int | None = None, *, given: object = None, replicate: bool = False, seed: int = 0
    ) -> pd.DataFrame:
        """Draw new rows from the model.

            z ~ Categorical(weights),   x ~ p(x | z)

        Covariates, errors and totals are those of random training rows. Units are drawn whole, and
        are numbered.

        Args:
            n: How many rows, by default as many as were fitted.
            given: In place of `n`, a table whose cells are kept. Each of its rows gives one new
                row, whose other cells are drawn given those.
            replicate: Take all the rows from one draw of the parameters, as a real table would be.
                By default each row, or unit, has its own.
            seed: The same seed gives the same rows.

        Returns:
            A frame with the model's columns, and with `given`'s index and other columns.

        >>> fit.simulate(100, seed=1).shape
        (100, 2)
        >>> fit.simulate(given=[[2.0, None]])["eruptions"].tolist()
        [2.0]
        """
        if given is None:
            return completion.new_rows(self, n, bool(replicate), seed)
        if n is not None or is_dask(given):
            raise ModelError(
                "given takes rows in memory, and makes one row for each. Leave out n. For many "
                "draws of each row, use impute(rows, draws=n)."
            )
        return completion.one_for_each(self, *self._with_gaps(given), bool(replicate), seed)

    def classification(self) -> pd.DataFrame:
        """Say how clearly the training rows, or units, fall into the clusters.

            odds_of_correct = (a / (1 - a)) / (share / (1 - share))

        Here a is the mean probability of a cluster among the rows for which it is the likeliest.
        Nagin (2005) asks for an a of 0.7 or more, and odds of 5 or more.

        Returns:
            A frame with a row for each likeliest cluster. It has those rows' mean probability of
            each cluster, and then their number as `size`, the cluster's expected `share` of all the
            rows, and `odds_of_correct`.

        >>> fit.classification()["size"].tolist()
        [97.0, 175.0]
        """
        return classification.classification(membership(self, self._rows), self._components)

    def residuals(self, *, replicates: int = 199, seed: int = 0) -> pd.DataFrame:
        """Look for pairs of columns that go together more than the clusters explain.

        For two columns of levels, the statistic is Pearson's, of their table against the one that
        the model expects. For any other pair it is a sum of squares, of how far their correlation
        within each cluster is from the model's. The p-value comes from simulated tables. A `Fit`
        is fitted again to each. A posterior gives a predictive p-value, which errs high.

        Args:
            replicates: How many tables to simulate. The least p-value is 1 / (replicates + 1).
            seed: The same seed gives the same p-values.

        Returns:
            A frame by pair, `a` and `b`, with the worst first: the `statistic`, the number `df` of
            ways in which the pair can depend, and the `p_value`.

        >>> fit.residuals(replicates=19).index.tolist()
        [('eruptions', 'waiting')]
        """
        replicates, seed = (
            whole_number(replicates, "replicates", 9, 10**5),
            whole_number(seed, "seed", 0),
        )
        if self._is_prior:
            raise ModelError("This result has seen no data, so it has no residuals. Fit it first.")
        rows = predictive.to_replicate(self._rows)
        return residuals(self._ensemble, rows, self._refit(), replicates, seed)

    def rename(self, names: Mapping[Any, Level]) -> Self:
        """Give clusters names of your own, which every query, plot, report and saved file follows.

        Args:
            names: From some or all of the present names, to the new ones. If any is text, the
                clusters that keep their numbers have them as text too.

        Returns:
            A result with those names. This one is unchanged.

        >>> fit.rename({0: "short", 1: "long"}).predict([[2.0, 55]]).tolist()
        ['short']
        """
        own = renamed(self._every_component.tolist(), names)
        return replace(self._with_labels(own), _renamed=tuple(own))

    def odds_ratios(
        self,
        data: object = None,
        given: object = None,
        *,
        reference: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Say how each covariate changes the odds of each cluster against a reference cluster.

            odds ratio = exp(b_cluster - b_reference), for one more of the covariate

        Without `given`, the slopes b are those of the model's own `Logit`. With it, they come from
        a second step that leaves the clusters as they are (Bakk and Kuha 2018), and the intervals
        allow for the doubt about the clusters too. That step has a `Logit`'s default prior, unless
        the fit was by maximum likelihood.

        Args:
            data: A table with the `given` columns, for the training rows as in `describe`.
            given: Covariates that the model lacks.
            reference: The cluster to compare with, by default the first.
            level: The probability that an interval is to hold.

        Returns:
            A frame by `component` and `term`, with `odds_ratio`, `lower` and `upper`. For a
            posterior's own covariates these are its median and quantiles. Otherwise the interval
            is Wald's, on the log scale.

        >>> penguins = bm.datasets.load("penguins").dropna()
        >>> model = bm.Mixture(bm.Gaussian(["flipper_length_mm"]), k=2)
        >>> bm.em(model, penguins).odds_ratios(penguins, ["sex"]).columns.tolist()
        ['odds_ratio', 'lower', 'upper']
        """
        if is_dask(data):
            raise DataError(
                "odds_ratios takes rows in memory. Pass data.sample(frac=...).compute()."
            )
        if isinstance(level, bool) or not isinstance(level, Real) or not 0 < level < 1:
            raise ModelError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
        frame = None if data is None or given is None else self._named(data)
        return odds_ratios(self, frame, given, reference, float(level))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result, with its model and its data, to one file that `load` and ArviZ read.

        Args:
            path: The netCDF file. An earlier one is replaced only once the new one is whole.

        >>> fit.save("fit.nc")
        """
        from bayesmix._storage.contents import write

        write(Path(path), self)

    def report(self, path: str | PathLike[str], data: object = None) -> None:
        """Write one HTML page to send to a colleague. It needs no network to read.

        The page has the verdict on convergence, what the clusters are, checks of the model, and how
        to reproduce it. It shows some rows of the data.

        Args:
            path: The HTML file.
            data: The training rows with further columns, as for `describe`. The page then compares
                the clusters on those too.

        >>> fit.report("fit.html")
        """
        from bayesmix._report import write_report

        write_report(self, Path(path), further=self._further_traits(data))

    def _reasons(self) -> list[str]:
        return self._choices.sentences if self._choices else []

    def _shown(self) -> pd.DataFrame:
        """The parameters, or the clusters' description if `cluster` chose the model."""
        if self._choices is None:
            return self._summary()
        description = description_of(self)
        traits = [trait for own in highlights(description.traits) for trait in own]
        return as_frames(description._replace(traits=traits), self._components)[0]

    def __repr__(self) -> str:
        table = self._shown().to_string(max_rows=24, float_format=in_figures)
        notes = [textwrap.fill(f"Note: {note}", 96) for note in all_in_words(self._findings)]
        return "\n".join(
            [self._headline(), *(textwrap.fill(c, 96) for c in self._reasons()), table, *notes]
        )

    def _repr_html_(self) -> str:
        table = self._shown().to_html(max_rows=24, float_format=in_figures)
        table = "".join(f"<p>{html.escape(choice)}</p>" for choice in self._reasons()) + table
        notes = "".join(
            f"<p>Note: {html.escape(note)}</p>" for note in all_in_words(self._findings)
        )
        return f"<div><p><strong>{html.escape(self._headline())}</strong></p>{table}{notes}</div>"

    def _families(self) -> str:
        return " + ".join(type(block).__name__ for block in self.model.blocks)
