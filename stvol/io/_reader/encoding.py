"""Which encoding a text file has: by its byte-order mark, its words, or statistics."""

import codecs
import re
import unicodedata
from typing import NamedTuple

from stvol.data.words import key, names_dates
from stvol.io._reader.words import FIELDS

_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
# Code pages, in the order in which they are preferred.
_EUROPEAN = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "mac_roman")
_ASIAN = ("cp874", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950")
# For each code page of two bytes a character: its national standard, and the first bytes that
# this gives to the characters in everyday use. Korean is tried first, since its bytes are also
# those of everyday Chinese characters.
_EVERYDAY = {
    "cp949": ("euc_kr", range(0xB0, 0xC9)),
    "gb18030": ("gb2312", range(0xB0, 0xD8)),
    "cp932": ("shift_jis", range(0x81, 0x99)),
    "cp950": ("big5", range(0xA4, 0xC7)),
}
# Chinese that is read as Korean is full of these letters: tense consonants, diphthongs and the
# final consonants that nouns seldom have.
_RARE_JAMO = "ᄁᄄᄈᄊ쨰ᅨᅫᅰᆩᆪᆬᆭᆮᆰᆱᆲᆳᆴᆵᆶᆹᆺᆻᆽᆾᆿᇀᇁᇂ"


class Encoding(NamedTuple):
    """A codec's name, whether it is a guess, and whether another would do about as well."""

    name: str
    guessed: bool = False
    doubtful: bool = False


def encoding_of(data: bytes, given: str | None) -> Encoding:
    if given:
        return Encoding(given)
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return Encoding(encoding)
    start = data[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.4 * len(start) > 0 == start[1 - offset :: 2].count(0):
            return Encoding(encoding)
    try:
        data.isascii() or data.decode("utf-8")
    except UnicodeDecodeError as error:
        near = data[max(error.start - 2000, 0) : error.start + 20_000]
        if _mostly_utf8(near):
            # A code page would garble the rest, so the stray byte is reported.
            return Encoding("utf-8")
        name, sure = _code_page(
            b"\n".join(line for line in near.splitlines() if not line.isascii())
        )
        return Encoding(name, guessed=True, doubtful=not sure)
    return Encoding("utf-8")


def _mostly_utf8(sample: bytes) -> bool:
    beyond_ascii = [c for c in sample.decode("utf-8", "replace") if not c.isascii()]
    return 4 * beyond_ascii.count("\ufffd") <= len(beyond_ascii)


def _code_page(sample: bytes) -> tuple[str, bool]:
    """The likeliest code page, and whether it is beyond doubt.

    A header is too short for statistics, so the words that the reader knows are tried first.
    """
    from charset_normalizer import from_bytes

    def known_words(encoding: str) -> int:
        labels = re.split(r"[,;\t|\n]", sample.decode(encoding, "replace"))
        return sum(key(label) in FIELDS or names_dates(label) for label in labels[:200])

    best = max(_EUROPEAN + _ASIAN, key=known_words)
    if best != "cp1252":
        return best, True
    western = sample.decode(best, "replace")
    if "\ufffd" not in western and not re.search(r"[^\x00-\x7f]{3}|[a-z][³¹¿][a-z]", western):
        return best, True
    if _is_russian(sample.decode("cp1251", "replace")):
        return "cp1251", True
    found = from_bytes(sample).best()
    coherent = found is not None and found.coherence > 0.2
    everyday = [encoding for encoding in _EVERYDAY if _is_everyday(sample, encoding)]
    if not everyday or (found and coherent and not found.multi_byte_usage):
        return found.encoding if found else "latin-1", coherent
    if everyday[:2] != ["cp949", "gb18030"]:
        return everyday[0], True
    syllables = [unicodedata.normalize("NFD", c) for c in sample.decode("cp949") if not c.isascii()]
    korean = sum(set(s).isdisjoint(_RARE_JAMO) for s in syllables) >= 0.75 * len(syllables)
    return "cp949" if korean else "gb18030", korean and len(syllables) > 2


def _is_everyday(sample: bytes, encoding: str) -> bool:
    standard, common = _EVERYDAY[encoding]
    try:
        letters = [c for c in sample.decode(encoding) if c.isalpha() and not c.isascii()]
    except UnicodeDecodeError:
        return False
    return sum(c.encode(standard, "replace")[0] in common for c in letters) > 0.9 * len(letters)


def _is_russian(text: str) -> bool:
    """Cyrillic words with a capital first and the usual share of vowels."""
    words = re.findall(r"[^\x00-\x7f]+", text)
    letters = "".join(words).lower()
    vowels = sum(letter in "аеёиоуыэюя" for letter in letters) / len(letters)
    shaped = all(re.fullmatch("[А-ЯЁ]?[а-яё]+|[А-ЯЁ]{1,4}", word) for word in words)
    return shaped and any(word.istitle() and len(word) > 3 for word in words) and vowels >= 0.3
