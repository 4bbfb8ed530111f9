"""The words of dates, and the form in which any label is looked up."""

import functools
import re
import unicodedata

_LETTERS = str.maketrans({"ø": "o", "ł": "l", "æ": "ae", "ı": "i", "đ": "d"})


def tokens(label: str) -> list[str]:
    """A label's words, without case, accents or punctuation."""
    if label.isascii():
        return re.findall(r"[a-z0-9]+", label.lower())
    apart = unicodedata.normalize("NFKD", label.casefold()).translate(_LETTERS)
    return re.findall(r"[^\W_]+", "".join(c for c in apart if not unicodedata.combining(c)))


@functools.lru_cache(maxsize=4096)
def key(label: str) -> str:
    """A label in the form for look-up: one word, with no number before it or unit after it."""
    bare = re.sub(r"^\d\. |(?<=\w)\s*[(\[][^()\[\]]*[)\]]$| in [A-Z]{3}$", "", label[:200])
    return "".join(tokens(bare))


def names_dates(name: object) -> bool:
    """Whether this is a usual name for a column of dates."""
    return isinstance(name, str) and key(name) in DATES


def keys(words: str) -> tuple[str, ...]:
    return tuple(key(word) for word in words.split())


DATES = frozenset(
    keys(
        """date dates datetime timestamp time day tradedate tradingdate tradingday observationdate
        pricedate datadate caldt dt period timeperiod month year week quarter unix opentime gmttime
        localtime datum tag zeit handelstag jour séance fecha data giorno dato dag päivä päivämäärä
        pvm tarih дата ημερομηνία dlycaldt mthcaldt yyyymmdd yyyymm yymmdd dtyyyymmdd tanggal
        ngày dátum 日付 年月日 年月 日時 データ日付 日期 交易日期 交易日 时间 時間 날짜 일자
        일시 วันที่ תאריך تاريخ التاريخ दिनांक"""
    )
)
_MONTHS = (
    """january januar jänner janvier enero gennaio janeiro januari styczeń stycznia январь января
    tammikuuta""",
    """february februar février febrero febbraio fevereiro februari luty lutego февраль февраля
    helmikuuta""",
    "march märz mrz maerz mars marzo março maart mrt marts marzec marca март марта maaliskuuta",
    "april avril abril aprile kwiecień kwietnia апрель апреля huhtikuuta",
    "may mai mayo maggio maio mei maj maja май мая toukokuuta",
    "june juni juin junio giugno junho czerwiec czerwca июнь июня kesäkuuta",
    "july juli juillet julio luglio julho lipiec lipca июль июля heinäkuuta",
    "august août agosto augustus augusti sierpień sierpnia август августа elokuuta",
    """september septembre septiembre settembre setembro wrzesień września сентябрь сентября
    syyskuuta""",
    """october oktober octobre octubre ottobre outubro październik października октябрь октября
    lokakuuta""",
    "november novembre noviembre novembro listopad listopada ноябрь ноября marraskuuta",
    """december dezember décembre diciembre dicembre dezembro desember grudzień grudnia декабрь
    декабря joulukuuta""",
)
# Any abbreviation of three letters or more. The earlier month wins: "mar" is not marraskuu.
MONTHS = {
    name[:length]: number
    for number, names in reversed(list(enumerate(_MONTHS, start=1)))
    for name in keys(names)
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # June or July
}
# Words that a date may hold besides its month.
DATE_FILLERS = frozenset(
    name[:length]
    for name in keys(
        """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch
        donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes
        martes miércoles jueves viernes sábado domingo"""
    )
    for length in range(2, len(name) + 1)
) | {"st", "nd", "rd", "th", "er", "of", "de", "den", "r", "г", "年", "月", "日", *keys("년 월 일")}
