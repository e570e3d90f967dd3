"""The manual's pages, and the examples in them."""

import re
import textwrap

from tests.support.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    """`page` is a path, or a name under docs/ without the `.md`."""
    return (ROOT / "docs" / f"{page}.md" if isinstance(page, str) else page).read_text()


def section_of(page, title):
    """The text under a second-level heading, up to the next."""
    return text_of(page).split(f"\n## {title}\n")[1].partition("\n## ")[0]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?) *```", text_of(page), re.DOTALL)
    return list(map(textwrap.dedent, found))
