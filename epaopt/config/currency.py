"""Prices as suppliers write them: in any currency, and for any length of pipe."""

import re

from epaopt.config.quantities import LENGTH, Kind
from epaopt.problem.network import Network

_ISO_4217 = """
AED AFN ALL AMD AOA ARS AZN BAM BBD BDT BGN BHD BIF BND BOB BSD BTN BWP BYN BZD CDF CLP COP CRC CUP CVE DJF
DOP DZD EGP ERN ETB FJD GEL GHS GMD GNF GTQ GYD HKD HNL HTG IDR ILS IQD IRR ISK JMD JOD KES KGS KHR KMF KWD
KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MYR MZN NAD NGN NIO NPR OMR PAB PEN
PGK PHP PKR PYG QAR RON RSD RWF SAR SBD SCR SDG SGD SLE SOS SRD SSP SYP SZL THB TJS TMT TND TOP TRY TTD TWD
TZS UAH UGX UYU UZS VES VND VUV WST XAF XCD XOF XPF YER ZMW
"""
_CURRENCY = re.compile(
    r"(?<![a-z])(?:usd|eur|euros?|gbp|chf|inr|jpy|cny|rmb|krw|aud|cad|nzd|brl|mxn|zar|sek|nok|dkk|pln|czk|huf|rub"
    rf"|(?-i:{'|'.join(_ISO_4217.split())})|f?cfa|(?:n?rs|kr|rp|tk|[ktu]?shs?)\.?|zł|kč|元|円|원)(?![a-z])"
    r"|(?:(?<![a-z])(?:us|r|a|c|nz|hk))?[$£¥¤\u20a0-\u20bf]",
    re.IGNORECASE,
)
# Any other word beside a price names its currency, unless it says how much or of what, or looks like digits.
_NO_CURRENCY = (
    r"(?:k|m|mm|cm|km|ft|mn|mio|bn|thousands?|millions?|lakhs?|crores?|hundred|per|each|ea|pcs?|pieces?|units?"
    r"|rolls?|coils?|lengths?|pipes?|kg|lbs?|t|tons?|tonnes?|yd|yards?|mi|miles?|in|inch|sq|cu|dn|pn|x|of"
    r"|[oil]+)"
)
CURRENCY_WORD = rf"(?!{_NO_CURRENCY}\b)[^\W\d_]+"
_SIGNS = ("€", "£", "₹", "US$")  # that name one currency
_SYNONYMS = (
    *({"€", "EUR"}, {"£", "GBP", "EGP"}, {"₹", "INR"}, {"US$", "USD"}, {"RMB", "CNY"}, {"CFA", "XOF", "XAF"}),
    *({"KSH", "KES", "SHS"}, {"TSH", "TZS", "SHS"}, {"USH", "UGX", "SHS"}, {"NRS", "NPR"}),
)
PIECE = "piece"  # the unit of a price for one pipe or coil, whose length is in another column
_PIECES = r"(?:length|pipe|piece|pc|stick|bar|roll|coil)"
_SEVERAL = re.compile(rf"(\d+(?:[.,_ ]\d+)?)[ _]*(\D+?)(?:[ _]{_PIECES})?", re.IGNORECASE)


class _PricedLength(Kind):
    """Beside the units of length, a number of them: "100 m", "20 ft length", "5.8 m"."""

    def unit_named(self, text: str) -> str | None:
        if PIECE in self.units and re.fullmatch(_PIECES, text, re.IGNORECASE):
            return PIECE
        found = _SEVERAL.fullmatch(text.strip())
        if not found:
            return super().unit_named(text)
        whole, decimals = [*re.split(r"\D", found[1]), ""][:2]
        count = float(whole + decimals if decimals == "000" else f"{whole}.{decimals}")
        unit = LENGTH.unit_named(re.sub(r"^(?:linear|lin|running)[ _]", "", found[2]))
        return f"{count:g} {unit}" if unit and count else None

    def factor(self, unit: str, network: Network) -> float:
        count, _, name = unit.rpartition(" ")
        return float(count or 1) * self.units[name]


PRICED_LENGTH = _PricedLength("length", LENGTH.units, LENGTH.us_unit)
PRICED_LENGTH_OR_PIECE = _PricedLength("length", LENGTH.units | {PIECE: 1.0}, LENGTH.us_unit)


def currency_in(text: str) -> str:
    """The first that is named, as it is written; a code in capitals."""
    found = _CURRENCY.search(text.replace("_", " "))
    return "" if not found else found[0].upper() if re.fullmatch("[a-z]{3}", found[0]) else found[0]


def is_same_currency(one: str, other: str) -> bool:
    """As far as can be told: a sign such as $ or Rs may stand for any of several codes."""
    one, other = one.strip().upper(), other.strip().upper()
    if any({one, other} <= names for names in _SYNONYMS):
        return True
    is_definite = (name in _SIGNS or re.fullmatch("[A-Z]{3}", name) for name in (one, other))
    return one == other or not all(is_definite)


def without_currency(text: str) -> str:
    return _CURRENCY.sub("", text).strip()


def currency_and_length(before: str, after: str) -> tuple[str, str] | None:
    """Of the words round a price, such as "birr" and "per 100 m". None if they say something else."""
    after = re.sub(r"^/[=-]\s*", "", after)  # as in 57/=
    word, *length = re.split(r"\s*(?:/|\bper\b)\s*", after, maxsplit=1, flags=re.IGNORECASE)
    if not length and LENGTH.unit_named(word):
        word, length = "", [word]
    currency = (before.rstrip("/") + " " + word.rstrip(".")).strip().casefold()
    return (currency, "".join(length)) if re.fullmatch(f"(?:{CURRENCY_WORD})?", currency) else None
