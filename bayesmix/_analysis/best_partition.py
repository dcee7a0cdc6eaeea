"""The best partition and its credible ball, as tables by row label."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from bayesmix._analysis.partition import LOSSES, Sampled, compact, sample_partitions
from bayesmix._data.cells import Level
from bayesmix._data.encoding import Encoded
from bayesmix._engine.ensemble import Ensemble
from bayesmix._errors import ModelError, suggestion
from bayesmix._model.variables import component_names
from bayesmix._types import Integers


@dataclass(frozen=True, repr=False, eq=False)
class CredibleBall:
    """What `Posterior.credible_ball` found: how far the true clustering may be from the best.

    Attributes:
        level: The posterior probability that the ball holds.
        loss: The name of the distance between clusterings.
        radius: The ball's radius in that distance, which for "vi" is in bits.
        bounds: A frame by row of three sampled clusterings inside the ball, each as far out as any
            of its kind. `upper` has the fewest clusters, `lower` the most, and `horizontal` any
            number.
        distances: The distance of each of those from the centre.

    >>> post.credible_ball().bounds.shape
    (272, 3)
    """

    level: float
    loss: str
    radius: float
    bounds: pd.DataFrame
    distances: pd.Series

    def _shown(self) -> tuple[str, pd.DataFrame]:
        head = f"{100 * self.level:g}% credible ball of radius {self.radius:.4g} ({self.loss})"
        return head, pd.DataFrame({"clusters": self.bounds.nunique(), "distance": self.distances})

    def __repr__(self) -> str:
        head, table = self._shown()
        return f"{head}\n{table.to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        head, table = self._shown()
        return f"<p><strong>{head}</strong></p>{table.to_html(float_format='{:.4g}'.format)}"


@dataclass(frozen=True, eq=False)
class Partitions:
    ensemble: Ensemble
    rows: Encoded
    classes: tuple[Level, ...]
    _found: dict[str, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def _samples(self) -> Integers:
        return sample_partitions(self.ensemble, self.rows.one_per_unit())

    def best(self, loss: str) -> pd.DataFrame:
        if not isinstance(loss, str) or loss not in LOSSES:
            raise ModelError(f"loss {loss!r} is not known. {suggestion(loss, LOSSES)}")
        if loss not in self._found:
            sampled = Sampled(self._samples, loss)
            labels = sampled.search()
            columns = {"cluster": self._named(labels), "certainty": sampled.certainty(labels)}
            self._found[loss] = self._by_row(columns)
            self._found[loss].attrs["expected_loss"] = sampled.expected(labels)
        return self._found[loss]

    def _by_row(self, columns: dict[str, Any]) -> pd.DataFrame:
        """Partitions are of the units, if there are any."""
        return pd.DataFrame(
            {name: self.rows.for_each_row(np.asarray(own)) for name, own in columns.items()},
            self.rows.index,
        )

    def _named(self, labels: Integers) -> pd.Index:
        """Each cluster takes the name of the component that it overlaps most."""
        size = max(self.ensemble.k, int(labels.max()) + 1)
        cells = (
            np.bincount(labels * size + sample, minlength=size**2) for sample in self._samples[:500]
        )
        overlap = np.reshape(sum(cells), (size, size))
        component = linear_sum_assignment(overlap, maximize=True)[1]
        return pd.Index(component_names(self.ensemble.model, self.classes, size))[component[labels]]

    def ball(self, level: float, loss: str) -> CredibleBall:
        """Wade and Ghahramani (2018): the smallest about the best partition with mass `level`."""
        if not isinstance(level, Real) or not 0 < level <= 1:
            raise ModelError(f"level must be above 0 and at most 1, such as 0.95, not {level!r}.")
        centre = pd.factorize(self.best(loss)["cluster"])[0]
        distances = Sampled(self._samples, loss).distances(centre)
        radius = float(np.quantile(distances, level, method="inverted_cdf"))
        inside = np.flatnonzero(distances <= radius + 1e-12)
        sizes = np.array([np.count_nonzero(np.bincount(self._samples[s])) for s in inside])
        groups = {
            "upper": inside[sizes == sizes.min()],
            "lower": inside[sizes == sizes.max()],
            "horizontal": inside,
        }
        furthest = {name: group[distances[group].argmax()] for name, group in groups.items()}
        bounds = {name: self._named(compact(self._samples[s])) for name, s in furthest.items()}
        reach = pd.Series({name: float(distances[s]) for name, s in furthest.items()})
        return CredibleBall(level, loss, radius, self._by_row(bounds), reach)
