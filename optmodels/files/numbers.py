"""Read a number as a person or a spreadsheet writes it: 50%, 1/3, $1,200.50, 1.200,50 EUR, (40)."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

_CURRENCY = re.compile(r"(?:US|R|A|C)?[$¢£¤¥\u20a0-\u20cf]|USD|EUR|GBP|JPY|CHF|CNY|INR|NGN|CAD|AUD")
_USUAL = re.compile(r"-?(?:\d{1,15}|0\.\d+|\d{1,15}\.(?:\d{1,2}|\d{4,}))", re.ASCII)  # a short cut
_SHAPE = re.compile(r"([+-]?) ?([\d.,' ]*\d[.,]?)([eE][+-]?\d{1,4})? ?(%?)", re.ASCII)
_FRACTION = re.compile(r"([+-]?)(?:(\d{1,15}) )?(\d{1,15}(?:\.\d+)?) ?/ ?(\d{1,15}(?:\.\d+)?)", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*|[1-9]\d?(,\d\d)+,\d{3}")
_POINT_CURRENCY = re.compile(r"(?<!R)\$|[£¥₹₦]|USD|GBP|JPY|CNY|INR|NGN|CAD|AUD")
_EURO = re.compile(r"€|EUR")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u2044": "/"})


class Number(NamedTuple):
    """What a cell means if the decimal mark is a point, and if it is a comma. NaN if it cannot be so read."""

    point: float = math.nan
    comma: float = math.nan


def parse(cell: object) -> Number:
    if isinstance(cell, str) and _USUAL.fullmatch(cell):
        return Number(float(cell), math.nan if "." in cell else float(cell))
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return Number(float(cell), float(cell)) if math.isfinite(cell) else Number()
    if not isinstance(cell, str):
        return Number()
    text = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", cell)  # 1½ would otherwise become 11/2
    if re.search(r"[²³¹⁰-⁹]", text):
        return Number()
    text = _CURRENCY.sub("", unicodedata.normalize("NFKC", text).translate(_PLAIN)).strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1].strip()
    if fraction := _FRACTION.fullmatch(text):
        sign, whole, top, bottom = fraction.groups()
        value = float(f"{sign}1") * (int(whole or 0) + float(top) / float(bottom)) if float(bottom) else math.nan
        return Number(value, value)
    if not (shape := _SHAPE.fullmatch(text)):
        return Number()
    sign, digits, exponent, percent = shape.groups("")
    power = int(exponent[1:] or 0) - 2 * bool(percent)
    return Number(*(_value(sign, digits, power, mark, grouped=not exponent) for mark in ".,"))


def mark_of_money(text: str, *, semicolons: bool) -> int | None:
    """The decimal mark that whole money implies: 0, a point, for £1,800; and 1, a comma, for 1.800 €."""
    if "," not in text:
        return 1 if semicolons and _EURO.search(text) else None
    leading_euro = not semicolons and _EURO.match(text.lstrip("-( "))
    return 0 if _POINT_CURRENCY.search(text) or leading_euro else None


def _value(sign: str, digits: str, power: int, mark: str, *, grouped: bool) -> float:
    whole, _, decimals = digits.partition(mark)
    if grouped and _GROUPED.fullmatch(whole):
        whole = re.sub(r"\D", "", whole)
    if not (whole + decimals).isdigit():
        return math.nan
    value = float(f"{sign}{whole}.{decimals}e{power}")
    return value if math.isfinite(value) else math.nan
