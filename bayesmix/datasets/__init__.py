"""Small tables for examples. `CREDITS` says what each is, and where it comes from."""

from importlib import resources
from types import MappingProxyType

import pandas as pd

from bayesmix._errors import DataError, suggestion

__all__ = ["CREDITS", "load"]

CREDITS = MappingProxyType(
    {
        "articles": "Articles published by 915 doctoral students. Long 1990.",
        "cheating": "315 students' answers on four kinds of cheating (1 is no, 2 is yes), and "
        "their grade point average in five bands. Dayton 1998, by way of R's poLCA.",
        "chickweight": "578 weighings of 50 chicks over 21 days. Crowder and Hand 1990, by way of "
        "R's ChickWeight.",
        "customers": "600 made-up customers in four segments, with columns of many kinds. "
        "Simulated for this package.",
        "faithful": "272 eruptions of Old Faithful. Azzalini and Bowman 1990; Härdle 1991.",
        "galaxies": "Velocities of 82 galaxies, in 1,000 km/s. The 78th is 26.960, which R's MASS "
        "has as 26690. Postman, Huchra and Geller 1986; Roeder 1990.",
        "iris": "150 flowers. Anderson 1935; Fisher 1936.",
        "penguins": "344 penguins, with mixed columns and missing cells. Gorman, Williams and "
        "Fraser 2014; Horst, Hill and Gorman (CC0).",
        "prostate": "z-values of 6,033 genes, comparing 52 men with prostate cancer to 50 without. "
        "From the data of Singh and others 2002, by way of R's sda.",
        "votes": "16 votes of 435 members of the US House, with missing cells; Class is the "
        "party. Schlimmer 1987, UCI repository.",
    }
)


def load(name: str) -> pd.DataFrame:
    """Read one of the tables that come with the package.

    Args:
        name: "articles", "cheating", "chickweight", "customers", "faithful", "galaxies", "iris",
            "penguins", "prostate" or "votes".

    Returns:
        A new frame, with its description and its credit in `.attrs["credit"]`.

    >>> bm.datasets.load("faithful").shape
    (272, 2)
    """
    if name not in CREDITS:
        raise DataError(f"There is no data set {name!r}. {suggestion(name, CREDITS)}")
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    frame.attrs["credit"] = CREDITS[name]
    return frame
