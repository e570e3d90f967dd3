"""Read prices that may have decimal commas, digit groups and currency signs."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from adserver.analysis.traces.visit import MAX_WEIGHT
from adserver.core.money import MAX_CPM

# What turns a bid in each unit into a CPM.
PRICE_UNITS = {
    "cpm": 1.0,
    "impression": 1e3,
    "cpm-cents": 1e-2,
    "cpm-micros": 1e-6,
    "impression-micros": 1e-3,
}

_PRICE = re.compile(
    r"(?P<before>[^\d.,+-]*)\+?(?P<digits>[\d.,]*\d[\d.,]*(?:[eE][+-]?\d+)?)(?P<after>[^\d.,]*)",
    re.ASCII,
)
_IGNORED = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|^'")
_COULD_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "MXN"),
    "€": ("EUR",),
    "£": ("GBP",),
    "¥": ("JPY", "CNY"),
    "₹": ("INR",),
}
_LOCAL_SIGNS = {"kr", "zł", "kč", "ft", "fr", "lei", "元", "円"}


class PriceReader:
    """A parser for the prices of one file, which has one decimal mark and one currency sign."""

    def __init__(self, currency: str, decimal: str | None, warn: Callable[[str], None]) -> None:
        self.decimal = decimal
        self._currency = currency
        self._warn = warn
        self._sign = ""

    def detect(self, cells: Iterable[str], delimiter: str) -> None:
        """Take the decimal mark from the first cell that can be read only one way."""
        marks: set[str] = set()
        for cell in cells:
            if self.decimal:
                return
            if price := _PRICE.fullmatch(_IGNORED.sub("", cell.strip())):
                self.decimal = _evident_decimal(price["digits"])
                marks.update(price["digits"])

        # Failing that, semicolons go with decimal commas, and the other delimiters with points.
        usual = "," if delimiter == ";" else "."
        other = "." if usual == "," else ","
        if not self.decimal and usual in marks and other not in marks:
            self.decimal = usual
            if delimiter != ",":
                self._warn(f"took {usual!r} as the decimal mark, not for thousands; see --decimal")

    def parse(self, cell: str, scale: float = 1) -> float | None:
        """A cell's price as a CPM, or None if it has none. Raises ValueError with the cause."""
        value = self._number(cell)
        return None if value is None else in_cpm(value, scale)

    def parse_weight(self, cell: str) -> float:
        """A cell's sample weight, or 1 if it is blank. Raises ValueError with the cause."""
        try:
            weight = self._number(cell) if cell.strip() else 1
        except ValueError:
            weight = None
        if not weight or weight > MAX_WEIGHT:
            raise ValueError(f"{cell!r} is not a weight above 0 and up to {MAX_WEIGHT:,}")
        return weight

    def _number(self, cell: str) -> float | None:
        text = _IGNORED.sub("", cell.strip())
        if text in ("", "NULL", "null", "\\N"):  # As databases write none.
            return None

        price = _PRICE.fullmatch(text)
        if re.match(r"\D*[-\u2010-\u2015\u2212(][^\d-]*\d", text):
            raise ValueError(f"{cell!r} is negative")
        if not price or not self._accept_sign((price["before"] + price["after"]).strip()):
            raise ValueError(
                f"{cell!r} is not a price in {self._currency}; for none, leave it empty"
            )

        digits = price["digits"]
        if not digits.isdigit():
            digits = self._with_decimal_point(cell, digits)
        try:
            return float(digits)
        except ValueError:
            raise ValueError(f"{cell!r} is not a number") from None

    def _with_decimal_point(self, cell: str, digits: str) -> str:
        """The digits as `float` reads them: with a decimal point and no thousands marks."""
        self.decimal = self.decimal or _evident_decimal(digits)
        if self.decimal is None:
            if _COULD_BE_THOUSANDS.fullmatch(digits):
                raise ValueError(
                    f"{cell!r} could be a fraction or thousands; give --decimal . or --decimal ,"
                )
            return digits

        grouping = "," if self.decimal == "." else "."
        whole, _, fraction = digits.partition(self.decimal)
        grouped = re.fullmatch(rf"[1-9]\d{{0,2}}(\{grouping}\d{{3}})+", whole)
        if grouping in digits and (not grouped or grouping in fraction):
            raise ValueError(f"{cell!r} does not fit this file's decimal mark, {self.decimal!r}")
        if grouped and not fraction:
            self._warn(f"read {grouping!r} as a thousands mark, as the decimal is {self.decimal!r}")
        return digits.replace(grouping, "").replace(self.decimal, ".")

    def _accept_sign(self, sign: str) -> bool:
        """Whether this text may stand beside a price. The file's first sign is its only one."""
        if not sign or sign == self._sign or sign.upper() == self._currency:
            return True
        symbol = len(sign) <= 3 and unicodedata.category(sign[-1]) == "Sc" and sign[-1] != "¢"
        if self._sign or not (symbol or sign.casefold() in _LOCAL_SIGNS):
            return False
        if self._currency not in _SIGNS.get(sign, ()):
            self._warn(f"prices carry {sign} but are taken as {self._currency}, unconverted")
        self._sign = sign
        return True


def in_cpm(price: float, scale: float) -> float:
    """A price as a CPM, by a `scale` from PRICE_UNITS. Raises ValueError above MAX_CPM."""
    if price * scale > MAX_CPM:
        raise ValueError(f"{price:g} is above the highest CPM, {MAX_CPM:,}; see --price-unit")
    return price if scale == 1 else round(price * scale, 6)


def _evident_decimal(digits: str) -> str | None:
    """The decimal mark of a number that can be read only one way, or else None."""
    marks = [character for character in digits if character in ".,"]
    if not marks or _COULD_BE_THOUSANDS.fullmatch(digits):
        return None
    if marks.count(marks[-1]) > 1:
        return "." if marks[-1] == "," else ","
    return marks[-1]
