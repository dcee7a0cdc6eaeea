"""Whether a cell names a unit of measurement, as in a row under a table's names."""

import re
import unicodedata

from bayesmix._data.spelling import in_ascii, is_missing_number

# Lone capitals that also mark a missing or a special value, such as M, N and T, are left out.
_PREFIXED = "g|m|s|l|L|mol|Eq|eq|Hz|Pa|bar|Wh|cal|Gy|Sv|Bq|IU|Ω|ohm|Ohm|rad|lx"
_ONLY_PREFIXED = "M|N|J|W|V|A|S|T|F|U|B|t"
_WORDS = (
    "(milli|centi|kilo|micro)?(gram|gramme|met(er|re)|lit(er|re)|sec|second)s?|kg|cm|mm|km|ml|"
    "(min|minute|hr|hour|day|wk|week|month|yr|year|lb|pound|ton|tonne|mile|acre|point|count|"
    "unit|cell|beat|dollar|euro|degree|score|person)s?|[hdy]|mo|in|inch|inches|ft|feet|oz|mi|ha|"
    "pp[mbt]|psi|psu|ntu|atm|mmhg|bpm|rpm|mph|kph|db|pcs|pct|percent|ratio|index|unitless|"
    "deg(rees)?[ _]?[cfk]?|celsius|usd|eur|gbp|chf|jpy|cny|inr|cad|aud"
)
_UNIT = rf"[fpnμumcdhkMG]?({_PREFIXED})|[pnμumkMG]({_ONLY_PREFIXED})|(?i:{_WORDS})|[CKWVJU]"
_FACTOR = rf"(({_UNIT})(\^?-?[1-4])?|° ?[CFK]?|[%‰$€£¥])"
_COMPOUND = re.compile(
    rf"((1|x?10[\^*eE]?[0-9]+)? ?/ ?)?{_FACTOR}(( ?[/·*] ?| per |[ .]){_FACTOR})*\.?"
)
_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)")
_LONGEST = 30


def is_unit(cell: str) -> bool:
    """Such as kg, mg/dL or °C; or any words in brackets."""
    text = in_ascii(unicodedata.normalize("NFKC", cell.replace("º", "°")))
    if len(text) > _LONGEST:
        return False
    if match := _BRACKETED.fullmatch(text):
        inner = match[1] or match[2] or ""
        is_word = any(map(str.isalpha, inner)) and not is_missing_number(inner)
        return (
            (is_word and not is_missing_number(text)) or inner in ("", "-", "1") or is_unit(inner)
        )
    return bool(_COMPOUND.fullmatch(text))


def is_rule(cell: str) -> bool:
    """A dash, which says that a column has no unit; or part of a line under the names."""
    return bool(re.fullmatch(r":?[-=_\u2014]+:?", in_ascii(cell)))
