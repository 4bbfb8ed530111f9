"""The manual's examples run, its links work, and its site is whole and needs no network."""

import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest

from scripts.manual.examples import EXAMPLE, printed_by, reading
from scripts.manual.public import public_names

ROOT = Path(__file__).parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
DECIMAL = re.compile(r"(-?\d+\.\d+)")
ELSEWHERE = re.compile(r"(?:https?:)?//", re.IGNORECASE)
on_one_worker = pytest.mark.xdist_group("site")


def assert_same_output(printed, shown):
    """Another processor may round a number's last digit the other way."""
    ours, theirs = (DECIMAL.split(" ".join(text.split())) for text in (printed, shown))
    advice = f"python -m scripts.tutorial renews the output, which is now:\n{printed}"
    assert ours[::2] == theirs[::2], advice
    for number, expected in zip(ours[1::2], theirs[1::2], strict=True):
        last_digit = 10.0 ** -len(expected.partition(".")[2])
        assert abs(float(number) - float(expected)) < 1.5 * last_digit, advice


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(PAGES[page])])
@pytest.mark.filterwarnings("ignore::stvol.errors.StvolWarning")
def test_the_examples_run_and_print_what_is_shown(page):
    namespace = {"__name__": "__main__"}
    with reading():
        for example in EXAMPLE.finditer(PAGES[page]):
            printed = printed_by(example, namespace)
            if example["output"] is not None:
                assert_same_output(printed, example["output"])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    """The strict build checks the anchors too, but it does not read the README."""
    prose = re.sub(r"^```.*?^```", "", PAGES[page], flags=re.DOTALL | re.MULTILINE)
    targets = re.findall(r"\]\((?!http)([\w./-]+)(?:#[\w.-]*)?\)", prose)
    assert [target for target in targets if not ((ROOT / page).parent / target).exists()] == []


class Built(HTMLParser):
    """A page of the site: its anchors, what it loads, and its text apart from code."""

    def __init__(self, html):
        super().__init__()
        self.html, self.anchors, self.loads, self.prose, self.in_code = html, set(), [], "", 0
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        values = dict(attrs)
        self.anchors.add(values.get("id"))
        self.in_code += tag in ("code", "script", "style")
        sources = ("src", "srcset", "poster", "data", *(() if tag == "a" else ("href",)))
        self.loads += [values[name] for name in sources if values.get(name)]

    def handle_endtag(self, tag):
        self.in_code -= tag in ("code", "script", "style")

    def handle_data(self, data):
        if not self.in_code:
            self.prose += data


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def built(site):
    pages = site.rglob("*.html")
    return {page.relative_to(site).as_posix(): Built(page.read_text("utf-8")) for page in pages}


@on_one_worker
def test_the_site_loads_nothing_from_another_host(site, built):
    styles = [sheet.read_text("utf-8") for sheet in site.rglob("*.css")]
    styles += [page.html for page in built.values()]
    loads = [source for page in built.values() for source in page.loads]
    loads += re.findall(r"""(?:url\(|@import)\s*["']?([^"')\s]+)""", "\n".join(styles))
    assert "pictures/volatility.png" in loads
    assert [source for source in loads if ELSEWHERE.match(source)] == []
    # The theme's script fetches from other hosts for a diagram, and for a repository's stars.
    fetches = re.compile(r'class="mermaid"|data-md-component="source"')
    assert [name for name, page in built.items() if fetches.search(page.html)] == []


@on_one_worker
def test_every_equation_is_typeset(built):
    """A command that the converter does not know stays in its MathML, backslash and all."""
    raw = re.compile(r".{0,30}(?:\$|\\[a-zA-Z(\[]|[_^]\{).{0,30}")
    left = [(name, found) for name, page in built.items() for found in raw.findall(page.prose)]
    left += [(name, "&") for name, page in built.items() if "<mi>&</mi>" in page.html]
    assert left == []
    assert "<math" in built["models.html"].html
    assert "<math" in built["reference/reports.html"].html


@on_one_worker
def test_the_reference_has_every_public_name(built):
    anchors = set().union(*(page.anchors for page in built.values()))
    missing = [f"::: {path}" for path in public_names() if path not in anchors]
    assert not missing, f"add to a page of docs/reference/: {missing}"


@on_one_worker
def test_the_reference_shows_public_paths_only(built):
    known = {*public_names(), *(path.rpartition(".")[0] for path in public_names())}
    for name, page in built.items():
        if name.startswith("reference/"):
            shown = re.findall(r"\bstvol\.[a-z_]+\.\w+", page.prose)
            assert [path for path in shown if path not in known] == [], name


@on_one_worker
def test_the_reference_has_every_command(built):
    page = built["reference/commands.html"]
    commands = {f"stvol-{file.stem}" for file in (ROOT / "stvol/cli/commands").glob("[a-z]*.py")}
    assert commands
    assert commands <= page.anchors
    assert page.html.count("--date-format") == page.html.count("--all-models") == 1


@pytest.mark.parametrize("name", ["architecture.md", "solver.md", "contributing.md"])
def test_the_files_that_a_page_names_exist(name):
    named = re.findall(r"`([\w/]+(?:\.pyi?|\.md|/))`", (ROOT / "docs" / name).read_text())
    assert named
    assert [n for n in named if not ((ROOT / n).exists() or (ROOT / "stvol" / n).exists())] == []
