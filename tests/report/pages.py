"""HTML as a browser would read it."""

from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

_VOID = ("meta", "br")


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.builder, self.open = TreeBuilder(), []

    def handle_starttag(self, tag, attrs):
        self.builder.start(tag, dict(attrs))
        self.open.append(tag)
        if tag in _VOID:
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag, f"</{tag}> closes nothing at {self.getpos()}"
        self.builder.end(tag)

    def handle_data(self, data):
        if self.open:
            self.builder.data(data)


def parse(html):
    parser = _Parser()
    parser.feed(html)
    assert not parser.open
    return parser.builder.close()


def text(element):
    return " ".join("".join(element.itertext()).split())


def rows(table):
    return [[text(cell) for cell in row] for row in table.iter("tr")]
