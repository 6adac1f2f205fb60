"""The examples in the manual and in the docstrings."""

import contextlib
import doctest
import io
import re
from pathlib import Path

import pytest

import lamvee

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_a_page_prints_what_it_says(page, monkeypatch):
    """The blocks of a page run one after another. A `text` block right after one is what it prints."""
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    names = {}
    for code, expected in blocks:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        assert printed.getvalue() == expected


def test_the_docstring_is_true():
    assert doctest.testmod(lamvee)[:2] == (0, 3)
