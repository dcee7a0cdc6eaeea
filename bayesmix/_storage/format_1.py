"""Headers of format 1, which kept each finding as a sentence."""

import re
from typing import Any

from bayesmix._findings.finding import Finding, Kind, found

# How release 1 began each sentence. These never change, whatever today's wording is.
_OPENINGS = {
    Kind.IDS_LEFT_OUT: "Left out (.*): ids and dates",
    Kind.CONSTANT_LEFT_OUT: "Left out column (.*): constant or empty",
    Kind.CONSTANT_COLUMN: "Column (.*) is constant or empty",
    Kind.OUTLIER: "Column (.*?), row .* far outside the usual",
    Kind.MINUS_ONE_CLASS: "labels has -1",
    Kind.FEW_ROWS: r"There are \d+ rows for",
    Kind.COLLINEAR: "Columns (.*) are collinear",
    Kind.FEW_DISTINCT_ROWS: r"The data can't support k=\d+: it has only",
    Kind.UNIDENTIFIED: r"The data can't support k=\d+: its columns",
    Kind.COLLAPSE: r"(?:A component has|\d+ of \d+ components) collapsed",
    Kind.EMPTY_COMPONENTS: r"\d+ of \d+ components are empty",
    Kind.TRUNCATION: "The stick-breaking truncation binds",
    Kind.K_AT_CAP: "k is at its cap",
    Kind.OBJECTIVE_FELL: "EM's objective fell",
    Kind.OUT_OF_ITERATIONS: "EM had not converged",
    Kind.INTERRUPTED: "The run is incomplete",
    Kind.CHAINS_DISAGREE: "The chains disagree about which rows",
    Kind.RIVAL_MODE: "A very different clustering",
}


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    record, result = dict(header["record"]), dict(header["result"])
    sentences, columns = record.pop("notes"), header["table_columns"]
    record["findings"] = [as_finding(sentence, columns)._asdict() for sentence in sentences]
    if "findings" in result:
        agreement = result["agreement"] = dict(result.pop("findings"))
        agreement["stability"] = agreement.pop("clarity")
        del agreement["rival_gap"]  # which its sentence has too
        result |= {"course": None, "shares": None}
    return header | {"record": record, "result": result}


def as_finding(sentence: str, columns: list[str | int]) -> Finding:
    for kind, opening in _OPENINGS.items():
        if match := re.match(opening, sentence):
            listed = f", {match[1].partition(' and ')[0]}, {match[1]}, " if match.groups() else ""
            named = [name for name in columns if f", {name!r}, " in listed]
            return found(kind, named, sentence=sentence)
    return found(Kind.OTHER, sentence=sentence)
