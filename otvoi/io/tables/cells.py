"""Numbers as people and spreadsheets write them."""

import re

from otvoi import numerals

# Words that stand where a number is missing, in R, pandas, spreadsheets and solvers' logs.
GAP = re.compile(
    r"|[-+]?(?:nan|inf(?:inity)?)|n/?a|<na>|null|none|[-–—.?]|#[a-z/0]+[!?]?|fail(?:ed|ure)?|error", re.I
)
_CODES = (
    "AED ARS AUD BDT BGN BRL CAD CHF CLP CNY COP CZK DKK DZD EGP ETB EUR GBP "
    "GHS HKD HRK HUF IDR ILS INR IRR ISK "
    "JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RMB "
    "RON RSD RUB SAR SEK SGD THB TND TRY "
    "TWD TZS UAH UGX USD UYU VND XAF XOF ZAR"
)
_SIGNS = "$¢£¤¥֏฿৳\u20a0-\u20c0円元원"
CURRENCY = re.compile(
    rf"(?![\d.,\s])(?<![^\W\d])(?:(?:[A-Z]{{1,2}})?\$|[{_SIGNS}]|(?:{'|'.join(_CODES.split())}|[Ee]uros?|S?Fr|[kK]r|zł|Kč|Ft|lei|Rs|Rp|RM|TL|руб)"
    r"(?![^\W\d])(?:\.(?!\d))?)"
)
_ORNAMENT = re.compile(rf"^'(?=.)|\s*{CURRENCY.pattern}\s*|(?<=\d)[\s'’](?=\d{{3}}(?!\d))")
_PLAIN = re.compile(r"[-+]?[0-9.,]*[0-9]")
_SHAPE = re.compile(r"[-+]?(?=[.,]?[0-9])[0-9.,]+(?:[edq][-+]?[0-9]+|(?<=\d{4})[-+]\d{3})?(?: ?%)?", re.I)


class NumberCell(str):
    """A workbook's number. It is text only so that it can stand among the other cells."""


class Uncalculated(NumberCell):
    """In the place of a formula that has no stored value."""


def _bare(text: str) -> str:
    if _PLAIN.fullmatch(text):
        return text
    bare = _ORNAMENT.sub("", numerals.plain_signs(text))
    if bare in ("-", "–", "—", "-??") and CURRENCY.search(text):
        return "0"  # an accountant's zero
    bare = re.sub(r"(?<=\d)[.,][-–]$", "", bare)  # 120.- is a whole sum
    bare = f"-{bare[:-1]}" if bare.endswith("-") else bare
    return f"-{bare[1:-1].strip()}" if bare[:1] == "(" and bare[-1:] == ")" else bare  # and a negative


def looks_numeric(text: str) -> bool:
    return bool(_SHAPE.fullmatch(_bare(text)))


def marks_that_fit(text: str) -> list[str]:
    return (
        []
        if isinstance(text, NumberCell)
        else numerals.marks_that_fit(_bare(text).removesuffix("%").rstrip())
    )


def to_number(text: str, decimal: str) -> float | None:
    if isinstance(text, NumberCell):
        return float(text)
    bare = _bare(text)
    value = numerals.read_number(bare.removesuffix("%").rstrip(), decimal)
    return value / 100 if value is not None and bare.endswith("%") else value


def last_place(text: str, decimal: str) -> float:
    """The size of one unit in the last digit shown."""
    digits, _, power = re.sub(r"(?<=\d)(?=[-+])|[dq]", "e", _bare(text).lower().rstrip(" %")).partition("e")
    decimals = len(digits.partition("." if isinstance(text, NumberCell) else decimal)[2])
    return 10.0 ** (max(-300, min(300, int(power or 0))) - decimals - 2 * text.endswith("%"))
