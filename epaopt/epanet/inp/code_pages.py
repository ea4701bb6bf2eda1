"""Guesses the code page of a file from the few words in it that are not ASCII.

A network may hold a single such name, which is too little for statistical detectors. Each language
here prices the text in bits, a common letter cheaply and a stray symbol dearly, and the cheapest wins.
"""

import re
from functools import partial
from itertools import islice, pairwise

_ACCENTS = {
    "cp1252": "àâçéèêëîïôœùû áéíñóúüªº áàâãçéêíóôõúªº àçèéìíïòóùú äöüß äåæéöø",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýžľô áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "âçğıİöşü",
    "cp1257": "ąčęėįšųūžāēģīķļņ",
}
_COMMONEST_LETTERS = {
    "cp1251": "оеаинтсрвлкмдпуяз",
    "cp1253": "αοιετνσςρκπμυηλόάέίή",
    "cp1256": "اليمونرتبةعدسفق",
    "cp1255": "יוהלארמתבשנע",
    "cp874": "านรอกเงม่้ยลวดทสัี",
}
_COMMON_LEAD_BYTES = {
    "gbk": (0xB0, 0xD7),
    "cp932": (0x88, 0x98),
    "cp950": (0xA4, 0xC6),
    "cp949": (0xB0, 0xC8),
}
_EVERYDAY_SYMBOLS = "°²³µ±–—’“”…€£\xa0，。：（）、"
_ASCII_BITS, _STRAY_BITS = 5, 20
_SAMPLE_WORDS = 300
_FOREIGN_WORD = re.compile(rb"(?<![^\s;])[^\s;\x80-\xff]*+[\x80-\xff][^\s;]*+")

CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    *_COMMON_LEAD_BYTES,
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp1257",
    "cp874",
)


def guess_encoding(data: bytes) -> str:
    """UTF-8 if the bytes allow it, else the likeliest Windows code page that decodes them all."""
    if _decodes(data, "utf-8"):
        return "utf-8"
    words = dict.fromkeys(re.sub(rb"\d+", b"1", word) for word in _FOREIGN_WORD.findall(data))
    sample = b" ".join(islice(words, _SAMPLE_WORDS))[:10_000]
    ranked = sorted(CODE_PAGES, key=partial(_bits, sample))
    return next((page for page in ranked if _decodes(data, page)), "latin-1")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _bits(sample: bytes, page: str) -> float:
    text = sample.decode(page, "replace")
    foreign = [(before, letter) for before, letter in pairwise(" " + text) if not letter.isascii()]
    bits = _ASCII_BITS * (len(text) - len(foreign)) + CODE_PAGES.index(page) / 4
    bits += sum(9 + 4 * before.isalpha() for before, letter in foreign if letter in _EVERYDAY_SYMBOLS)
    foreign = [pair for pair in foreign if pair[1] not in _EVERYDAY_SYMBOLS]
    bits += sum(10 for before, letter in foreign if before.islower() and letter.isupper())
    if page in _ACCENTS:
        return bits + min(sum(_latin_bits(*pair, own) for pair in foreign) for own in _ACCENTS[page].split())
    if page in _COMMONEST_LETTERS:
        mixed = sum(a.isalpha() and b.isalpha() and a.isascii() != b.isascii() for a, b in pairwise(text))
        return bits + 8 * mixed + sum(_alphabet_bits(*pair, _COMMONEST_LETTERS[page]) for pair in foreign)
    return bits + sum(_east_asian_bits(letter, page) + 4 * before.islower() for before, letter in foreign)


def _latin_bits(before: str, letter: str, accents: str) -> float:
    if letter.lower() not in accents and letter not in accents:
        return _STRAY_BITS
    return 7 if before.isascii() else 10


def _alphabet_bits(before: str, letter: str, commonest: str) -> float:
    if letter.lower() in commonest:
        return 4.5 + 2 * letter.isupper() if before.isalpha() else 6
    return 8 if letter.isalpha() else _STRAY_BITS


def _east_asian_bits(letter: str, page: str) -> float:
    code, (first, last) = letter.encode(page, "replace"), _COMMON_LEAD_BYTES[page]
    if page == "cp932" and "ぁ" <= letter <= "ー":
        return 8
    if len(code) < 2 or not first <= code[0] <= last or (page in ("gbk", "cp949") and code[1] < 0xA1):
        return _STRAY_BITS
    if page == "cp949":  # Korean shares its bytes with Chinese, but mostly uses its plainer syllables
        initial, rest = divmod(ord(letter) - ord("가"), 588)
        vowel, final = divmod(rest, 28)
        is_plain = initial not in (1, 4, 8, 10, 13) and vowel not in (3, 7, 10, 15)
        return 10 if is_plain and final in (0, 1, 4, 8, 16, 17, 21) else 16
    return 12 if page == "cp950" else 11
