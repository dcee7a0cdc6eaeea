"""Trying a model under another covariance structure."""

from dataclasses import replace

from bayesmix._errors import ModelError
from bayesmix._families.gaussian.measurements import Measurements
from bayesmix._model.mixture import Mixture
from bayesmix._model.structure import with_blocks


def with_covariance(model: Mixture, covariance: str | None) -> Mixture:
    """In every block that has one. None leaves them as they are."""
    if covariance is None:
        return model
    if not any(isinstance(block, Measurements) for block in model.blocks):
        raise ModelError(
            "covariance is given, but the model has no Gaussian block, nor a StudentT. "
            "Leave it out."
        )
    blocks = [
        replace(block, covariance=covariance) if isinstance(block, Measurements) else block
        for block in model.blocks
    ]
    return with_blocks(model, blocks)
