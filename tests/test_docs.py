"""The docs' commands and code, run in order within each page. `<!-- not run -->` above a block skips it."""

import inspect
import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

import dcca
from dcca.cli._main import _COMMANDS, main
from tests.helpers import run
from tests.io.gdc import write_cart

TOP = Path(__file__).parents[1]
PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]


def blocks_of(page):
    return re.findall(
        r"(?<!<!-- not run -->\n)^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")  # those are other tests' garbage
@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks_of, PAGES)), ids=lambda page: page.name)
def test_page_runs(page, request, toy_path, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "deploy").symlink_to(TOP / "deploy")
    if public := [name for name in ("chin2006", "tcga_gbm", "gene_sets") if f" {name}/" in page.read_text()]:
        for name in public:
            (tmp_path / name).symlink_to(request.getfixturevalue("shared") / "data" / name)
    elif page.name == "gdc.md":
        write_cart(tmp_path)
    elif page.name != "README.md":
        shutil.copytree(toy_path, tmp_path / "study.zarr")  # some pages add assays
    names = {}
    for language, code in blocks_of(page):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line.partition(" > ")[0], comments=True)
            assert program == "dcca"
            # Doubts about a component are part of its answer; any other note is the page's fault.
            assert re.findall(r"Note: (?!Component \d).*", run(*words).stderr) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_is_complete():
    text = (TOP / "docs/reference.md").read_text()
    names = [
        *dcca.__all__,
        *(name for module in (dcca.plot, dcca.pma, dcca.cluster) for name in module.__all__),
    ]
    assert [name for name in names if not re.search(rf"`(dcca\.)?{name}\b", text)] == []
    options = {option.opts[0] for name in _COMMANDS for option in main.get_command(None, name).params}
    assert [flag for flag in options if flag.startswith("--") and not re.search(rf"{flag}\b", text)] == []
    assert [name for name in _COMMANDS if f"`dcca {name}" not in text] == []


def test_every_public_name_is_documented_and_known_to_type_checkers():
    stub = (TOP / "dcca/__init__.pyi").read_text()
    assert [
        name
        for name in dcca.__all__
        if f"{name} as {name}" not in stub or not inspect.getdoc(getattr(dcca, name))
    ] == []
