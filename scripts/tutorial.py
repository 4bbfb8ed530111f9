"""Run the code of docs/tutorial.md, and renew the output and the pictures that the page shows.

python -m scripts.tutorial
"""

import re
from pathlib import Path
from typing import Any

from matplotlib import pyplot

from scripts.manual.examples import EXAMPLE, printed_by, reading
from scripts.picture import save_small

PAGE = Path(__file__).resolve().parents[1] / "docs" / "tutorial.md"


def renewed(example: re.Match[str], namespace: dict[str, Any]) -> str:
    printed = printed_by(example, namespace)
    if example["picture"]:
        save_small(pyplot.gcf(), PAGE.parent / example["picture"])
    pyplot.close("all")
    if example["output"] is None:
        return example[0]
    page, (start, end) = example.string, example.span("output")
    return page[example.start() : start] + printed + page[end : example.end()]


def main() -> None:
    namespace = {"__name__": "__main__"}
    with reading():
        page = EXAMPLE.sub(lambda example: renewed(example, namespace), PAGE.read_text("utf-8"))
    PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
