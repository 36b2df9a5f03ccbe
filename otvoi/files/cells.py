"""Numbers as people and spreadsheets write them."""

import re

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
_SHAPE = re.compile(r"[-+]?(?=[.,]?[0-9])[0-9.,]+(?:[ed][-+]?[0-9]+)?(?: ?%)?", re.I)
_TYPESET = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("\N{MINUS SIGN}"): ord("-")}


def _grouped(mark: str) -> str:
    return rf"[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+"


_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:{_grouped(other)}|[0-9]+)(?:\{mark}[0-9]*)?|\{mark}[0-9]+)(?:[ed][-+]?[0-9]+)?(?: ?%)?",
        re.I,
    )
    for mark, other in (".,", ",.")
}


def _bare(text: str) -> str:
    if _PLAIN.fullmatch(text):
        return text
    bare = _ORNAMENT.sub("", text.translate(_TYPESET))
    if bare in ("-", "–", "—", "-??") and CURRENCY.search(text):
        return "0"  # an accountant's zero
    bare = re.sub(r"(?<=\d)[.,][-–]$", "", bare)  # 120.- is a whole sum
    bare = f"-{bare[:-1]}" if bare.endswith("-") else bare
    return f"-{bare[1:-1].strip()}" if bare[:1] == "(" and bare[-1:] == ")" else bare  # and a negative


def looks_numeric(text: str) -> bool:
    return bool(_SHAPE.fullmatch(_bare(text)))


def marks_that_fit(text: str) -> list[str]:
    bare = _bare(text)
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(bare)]


def to_number(text: str, decimal: str) -> float | None:
    text = _bare(text)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    digits = text.replace("," if decimal == "." else ".", "").replace(",", ".").lower().replace("d", "e")
    return float(digits.rstrip(" %")) / (100 if digits.endswith("%") else 1)


def last_place(text: str, decimal: str) -> float:
    """The size of one unit in the last digit shown."""
    digits, _, power = _bare(text).lower().replace("d", "e").rstrip(" %").partition("e")
    return 10.0 ** (
        max(-300, min(300, int(power or 0))) - len(digits.partition(decimal)[2]) - 2 * text.endswith("%")
    )
