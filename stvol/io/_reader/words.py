"""What the words in headers and empty cells mean, in the languages of the main markets."""

import re

from stvol.data.words import key, keys, tokens

# Prices come first, in the order in which they are preferred.
_FIELDS = {
    "adjusted": """adjclose adjustedclose adjusted closeadj closeadjusted adjprice adjustedprice
        adjclosingprice adjustedclosingprice adjustedcloseprice priceadjusted adjschluss berschluss
        bereinigterschlusskurs schlusskursbereinigt clôtureajustée coursajusté cierreajustado
        chiusuraaggiustata chiusurarettificata fechamentoajustado fechoajustado justeradstängning
        終値調整値 調整後終値 調整済終値 修正終値 复权收盘价 调整后收盘价 前复权收盘价 后复权收盘价
        還原收盤價 調整後收盤價 수정종가 수정주가 giáđiềuchỉnh""",
    "close": """close closing closeprice closingprice priceclose closelast pxlast pxclose schluss
        schlusskurs schlusspreis clôture coursdeclôture fermeture cierre preciodecierre chiusura
        prezzodichiusura fechamento fecho slot slotkoers stängning stängningskurs slutkurs
        sluttkurs lukkekurs päätös päätöskurssi zamknięcie kurszamknięcia závěr záróár kapanış
        закрытие ценазакрытия κλείσιμο luk lukke lukkepris slutt stängnkurs sluttpris lokaverð
        prccd prccm dlyclose clspric 終値 終値円 收盘 收盘价 收盤 收盤價 收市价 收市價 종가 đóngcửa
        giáđóngcửa penutupan ราคาปิด סגירה שערנעילה إغلاق الإغلاق""",
    "last": """last lastprice price prc settle settlement settlementprice nav zuletzt letzter kurs
        preis dernier cours prix último precio preço prezzo laatste koers senaste senast sista
        siste sidste pris viimeisin kurssi hinta ostatnio cena şimdi цена τιμή dlyprc mthprc
        terakhir 現在値 基準価額 最新价 현재가""",
    "value": "value obsvalue indexvalue indexlevel level wert valeur valor valore waarde värde",
    "return": """return returns ret logreturn logreturns dailyreturn rendite rendement rendimiento
        rendimento retorno avkastning retx dlyret dlyretx mthret mthretx""",
    "open": """open opening openprice openingprice priceopen pxopen eröffnung eroeffnung erster
        eröffnungskurs ouverture ouv apertura abertura openingskoers öppning öppningskurs åpning
        åbning avaus otwarcie kursotwarcia otevření nyitóár açılış открытие откр άνοιγμα openprc
        dlyopen prcod opnpric åbningskurs åpningskurs avauskurssi 始値 寄付 开盘 开盘价 開盤 開盤價
        開市價 시가 mởcửa giámởcửa pembukaan ราคาเปิด פתיחה שערפתיחה افتتاح الافتتاح""",
    "high": """high highprice highest pricehigh pxhigh max maximum hoch tageshoch höchst höchstkurs
        hoechstkurs haut plushaut máximo máxima massimo alto hoog hoogste högst högsta högstakurs
        høy høyeste høj højeste ylin najwyższy maks maksimum kursmaksymalny yüksek максимум макс
        υψηλό askhi dlyhigh prchd hghpric ylinkurssi 高値 最高 最高价 最高價 고가 caonhất
        giácaonhất tertinggi ราคาสูงสุด גבוה שערגבוה أعلى الأعلى""",
    "low": """low lowprice lowest pricelow pxlow min minimum tief tagestief tiefst tiefstkurs bas
        plusbas mínimo mínima bajo laag laagste lägst lägsta lägstakurs lav laveste alin najniższy
        kursminimalny düşük минимум мин χαμηλό bidlo dlylow prcld lwpric alinkurssi 安値 最低
        最低价 最低價 저가 thấpnhất giáthấpnhất terendah ราคาต่ำสุด נמוך שערנמוך أدنى الأدنى""",
    "volume": """volume vol totalvolume pxvolume adjvolume tickvol tickvolume turnover trades
        numberoftrades sharestraded quantity openint openinterest volumen umsatz stück stücke
        volumi volym omsättning omsetning omsætning vaihto wolumen obrót objem forgalom hacim объем
        όγκος totvol oms dlyvol mthvol cshtrd 出来高 売買高 売買代金 成交量 成交额 成交額 成交金额
        成交金額 成交股數 거래량 거래대금 khốilượng""",
    "quote": """bid ask bidprice askprice averageprice vwap spread genomsnittspris gennemsnitspris
        gjennomsnittspris keskikurssi köpkurs säljkurs 均价 买价 卖价 買気配 売気配 매수호가
        매도호가""",
    "other": """change chg pctchange netchange changepercent dividend dividends stocksplits
        splitratio capitalgains marketcap adjopen adjhigh adjlow previousclose prevclose
        veränderung variation var variación variazione zmiana förändring shrout cfacpr cfacshr
        前日比 前日終値 前收盘 昨收 振幅 涨跌幅 涨跌额 换手率 漲跌 漲跌幅 전일비 대비 등락률
        시가총액""",
}
FIELDS = {word: field for field, words in _FIELDS.items() for word in keys(words)}
PRICES = ("adjusted", "close", "last", "value", "return")
NO_PRICES = ("volume", "other")
# In capitals these are firms, and not the Danish close and the Swedish turnover.
_TICKERS = ("LUK", "OMS")

# In the order in which they are preferred as a name.
ASSETS = keys(
    """ticker symbol stocksymbol tickersymbol tic ric asset stock instrument security series name
    company permno isin cusip secid code id variable symbole símbolo simbolo kürzel wertpapier
    aktie nom nombre nome naam namn navn nazwa тикер 銘柄コード コード 銘柄名 銘柄 股票代码
    证券代码 代码 股票名称 名称 證券代號 종목코드 종목명 lpermno gvkey"""
)
# The numbers that databases give a security for good, in the order in which they are preferred.
PERMANENT = ("permno", "lpermno", "secid", "permid", "figi", "gvkey")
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
TOTALS |= frozenset(keys("总计 合计 總計 合計 総計 합계"))
# What statistical offices write before the lines that describe a series.
METADATA = frozenset(
    keys(
        """unit units unitmultiplier multiplier currency source frequency decimals lastupdate
        lastupdated updated publicationdate comment notes einheit dimension dezimalstellen quelle
        standvom währung unité unidad fuente"""
    )
)
FLAGS = frozenset(keys("flag flags status footnote footnotes"))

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
    return None if label in _TICKERS else FIELDS.get(key(label))


def asset_rank(label: str) -> int:
    """The label's place in `ASSETS`, or the place after the last if it is not there."""
    return ASSETS.index(key(label)) if key(label) in ASSETS else len(ASSETS)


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
