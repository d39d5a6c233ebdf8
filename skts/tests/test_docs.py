"""Every docstring example, code block and example script runs."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skts
from skts import metrics

ROOT = Path(skts.__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DOCUMENTED = [
    *(getattr(skts, name) for name in skts.__all__),
    metrics.qlike,
    metrics.interval_score,
    metrics.pinball_loss,
]


def code_of(path):
    text = path.read_text("utf-8")
    return (
        text if path.suffix == ".py" else "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))
    )


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("public", DOCUMENTED, ids=lambda public: public.__name__)
def test_docstring_examples(public):
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_their_links_resolve(page, capsys):
    text, namespace = page.read_text("utf-8"), {}
    for block, output in re.findall(r"```python\n(.*?)```(\n\n```text\n[^`])?", text, re.DOTALL):
        exec(block, namespace)
        assert bool(capsys.readouterr().out) == bool(output), "run docs/refresh.py"
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    assert "-->\n<!-- end" not in text, "a benchmark table is empty"


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.stem
)
def test_examples_save_their_picture(script):
    runpy.run_path(str(script))
    assert Path(f"{script.stem}.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "program", sorted(ROOT.glob("skts/tests/released/*.txt")), ids=lambda program: program.stem
)
def test_a_releases_programs_run_unchanged(program):
    """The code of its README, pages and examples. These files must never change."""
    code = program.read_text("utf-8")
    if code in map(code_of, [*PAGES, *ROOT.glob("examples/*.py")]):
        pytest.skip("It is run as one of today's pages or examples.")
    exec(code, {"__name__": "__main__"})
