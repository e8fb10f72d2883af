"""The documents' Python runs, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

import dq_ukf_tracker

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page):
    text = page.read_text()
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, {})
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_exported_name_exists_and_is_documented():
    text = (ROOT / "docs" / "library.md").read_text()
    for name in dq_ukf_tracker.__all__:
        assert getattr(dq_ukf_tracker, name).__name__ == name
        assert f"`{name}`" in text
