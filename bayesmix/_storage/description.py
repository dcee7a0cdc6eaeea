"""The description of rows that a result doesn't hold, as plain values for its header."""

from typing import Any

import numpy as np

from bayesmix._analysis.description import Description, Trait


def encoded(description: Description) -> dict[str, Any]:
    return {
        "sizes": description.sizes.tolist(),
        "size_errors": description.size_errors.tolist(),
        "traits": [trait._asdict() for trait in description.traits],
    }


def decoded(plain: dict[str, Any]) -> Description:
    traits = [Trait(**own) for own in plain["traits"]]
    return Description(np.array(plain["sizes"]), np.array(plain["size_errors"]), traits)
