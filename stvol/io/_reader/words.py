"""What the words in headers and empty cells mean, in the languages of the main markets."""

import re

from stvol.data.words import key, keys, tokens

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
FIELDS = {word: field for field, words in _FIELDS.items() for word in keys(words)}
PRICES = ("adjusted", "close", "last", "value", "return")
NO_PRICES = ("volume", "other")

# In the order in which they are preferred as a name.
ASSETS = keys(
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
    for word in keys(words)
}
TIMES = frozenset(keys("time hhmmss zeit uhrzeit heure hora ora tid время 時刻 時間 时间 시간"))
TOTALS = frozenset(keys("total totals sum summe gesamt totale totaal summa suma mean average"))

_MISSING = frozenset(
    keys(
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
