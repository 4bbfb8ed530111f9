"""What the words in headers, dates and empty cells mean, in the main European languages."""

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
    """A label as the lists here hold it: one word, without numbering or a unit after it."""
    bare = re.sub(r"^\d\. |(?<=\w)\s*[(\[][^()\[\]]*[)\]]$| in [A-Z]{3}$", "", label[:200])
    return "".join(tokens(bare))


def _keys(words: str) -> tuple[str, ...]:
    return tuple(key(word) for word in words.split())


# Prices come first, in the order in which they are preferred.
_FIELDS = {
    "adjusted": """adjclose adjustedclose adjusted closeadj closeadjusted adjprice adjustedprice
        adjclosingprice adjustedclosingprice adjustedcloseprice priceadjusted adjschluss berschluss
        bereinigterschlusskurs schlusskursbereinigt clôtureajustée coursajusté cierreajustado
        chiusuraaggiustata chiusurarettificata fechamentoajustado fechoajustado
        justeradstängning""",
    "close": """close closing closeprice closingprice priceclose closelast pxlast pxclose schluss
        schlusskurs schlusspreis clôture coursdeclôture fermeture cierre preciodecierre chiusura
        prezzodichiusura fechamento fecho slot slotkoers stängning stängningskurs slutkurs sluttkurs
        lukkekurs päätös päätöskurssi zamknięcie kurszamknięcia závěr záróár kapanış закрытие
        ценазакрытия κλείσιμο""",
    "last": """last lastprice price prc settle settlement settlementprice nav zuletzt letzter kurs
        preis dernier cours prix último precio preço prezzo laatste koers senaste senast sista siste
        sidste pris viimeisin kurssi hinta ostatnio cena şimdi цена τιμή""",
    "value": "value obsvalue indexvalue indexlevel level wert valeur valor valore waarde värde",
    "return": """return returns ret logreturn logreturns dailyreturn rendite rendement rendimiento
        rendimento retorno avkastning""",
    "open": """open opening openprice openingprice priceopen pxopen eröffnung eroeffnung erster
        eröffnungskurs ouverture ouv apertura abertura openingskoers öppning öppningskurs åpning
        åbning avaus otwarcie kursotwarcia otevření nyitóár açılış открытие откр άνοιγμα""",
    "high": """high highprice highest pricehigh pxhigh max maximum hoch tageshoch höchst höchstkurs
        hoechstkurs haut plushaut máximo máxima massimo alto hoog hoogste högst högsta högstakurs
        høy høyeste høj højeste ylin najwyższy maks maksimum kursmaksymalny yüksek максимум макс
        υψηλό""",
    "low": """low lowprice lowest pricelow pxlow min minimum tief tagestief tiefst tiefstkurs bas
        plusbas mínimo mínima bajo laag laagste lägst lägsta lägstakurs lav laveste alin najniższy
        kursminimalny düşük минимум мин χαμηλό""",
    "volume": """volume vol totalvolume pxvolume adjvolume tickvol tickvolume turnover trades
        numberoftrades sharestraded quantity openint openinterest volumen umsatz stück stücke volumi
        volym omsättning omsetning omsætning vaihto wolumen obrót objem forgalom hacim объем
        όγκος""",
    "quote": "bid ask bidprice askprice averageprice vwap spread",
    "other": """change chg pctchange netchange changepercent dividend dividends stocksplits
        splitratio capitalgains marketcap adjopen adjhigh adjlow previousclose prevclose veränderung
        variation var variación variazione zmiana förändring""",
}
FIELDS = {word: field for field, words in _FIELDS.items() for word in _keys(words)}
PRICES = ("adjusted", "close", "last", "value", "return")
NO_PRICES = ("volume", "other")

DATES = frozenset(
    _keys(
        """date dates datetime timestamp time day tradedate tradingdate tradingday observationdate
        pricedate datadate caldt dt period timeperiod month year week quarter unix opentime gmttime
        localtime datum tag zeit handelstag jour séance fecha data giorno dato dag päivä päivämäärä
        pvm tarih дата ημερομηνία"""
    )
)
# In the order in which they are preferred as a name.
ASSETS = _keys(
    """ticker symbol stocksymbol tickersymbol tic ric asset stock instrument security series name
    company permno isin cusip secid code id variable symbole símbolo simbolo kürzel wertpapier aktie
    nom nombre nome naam namn navn nazwa тикер"""
)
CALENDAR = {
    word: part
    for part, words in {
        "year": "year yyyy jahr année año anno ano jaar år rok vuosi",
        "month": "month mm monat mois mes mese maand månad måned miesiąc kuukausi",
        "day": "day dd tag jour día giorno dag dzień päivä",
    }.items()
    for word in _keys(words)
}
TOTALS = frozenset(_keys("total totals sum summe gesamt totale totaal summa suma mean average"))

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
    for name in _keys(names)
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # June or July
}
# Words that a date may hold besides its month.
DATE_FILLERS = frozenset(
    name[:length]
    for name in _keys(
        """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch
        donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes
        martes miércoles jueves viernes sábado domingo"""
    )
    for length in range(2, len(name) + 1)
) | {"st", "nd", "rd", "th", "er", "of", "de", "den", "r", "г", "年", "月", "日"}

_MISSING = frozenset(
    _keys(
        """na nan nat null none nil missing nd nv ka nc nb nr sd nana nafieldnotapplicable nodata
        holiday closed brak bd нд"""
    )
)


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual ways of writing that there is no value."""
    if cell[-1:].isdigit():
        return False
    return not cell.strip("-–—.?_ ") or cell == "\\N" or "".join(tokens(cell[:40])) in _MISSING


def field_of(label: str) -> str | None:
    return FIELDS.get(key(label))


def split_label(label: str) -> tuple[str, str] | None:
    """The asset and the field of a label such as `AAPL.Close` or `Adj Close_AAPL`."""
    gaps = list(re.finditer(r"[\s._:,|/'\"()-]+", label[:200]))
    splits = [(label[: gap.start()], label[gap.end() :]) for gap in gaps]
    found = [
        (asset.strip(" '\"()"), field, len(key(words)))
        for left, right in splits
        for asset, words in ((left, right), (right, left))
        if (field := field_of(words)) and key(asset)
    ]
    return max(found, key=lambda split: split[2])[:2] if found else None
