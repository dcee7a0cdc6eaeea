"""Columns that a survey tool adds to an export, which say how a form was filled in."""

import re
from collections.abc import Iterable

from bayesmix._data.table import Name

# Names are matched in lower case, with one space for any run of punctuation. These are as
# Qualtrics, LimeSurvey, SurveyMonkey and SoSci write them, and as R's read.csv changes them.
_OWN = re.compile(
    r"(.* )?(first click|last click|page submit)( \d+)?|.* click count( \d+)?"
    r"|q\d+ (meta info )?(browser|operating system)|(.* )?user agent|.*meta info browser"
    r"|duration in seconds|distribution ?channel|user ?language|q (recaptcha|relevant|total).*"
    r"|recipient ?(first ?name|last ?name|email)|external ?(data ?)?reference|collector id"
    r"|lastpage|maxpage|startlanguage|interviewtime|grouptime\d+|time (sum|rsi)|deg time"
)
# These could be answers too, so they count only beside one of the above.
_BESIDE_THEM = re.compile(
    r"status|response type|progress|finished|seed|ip ?address"
    r"|location ?(latitude|longitude|accuracy)"
    r"|(.* )?(browser|operating system|flash version|java support|click count)|(q|fl )\d+ do( .*)?"
    r"|(q\d+ |.*meta info )(version|resolution)|(g\d+)?q\d+time|time\d{3}"
)


def machinery_among(names: Iterable[Name]) -> set[Name]:
    plain = {name: " ".join(re.findall(r"[^\W_]+", str(name).casefold())) for name in names}
    own = {name for name in plain if _OWN.fullmatch(plain[name])}
    return own and own | {name for name in plain if _BESIDE_THEM.fullmatch(plain[name])}
