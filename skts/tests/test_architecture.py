import ast
import inspect
import re
from pathlib import Path

import pytest

import skts
from skts import datasets, metrics, plotting

ROOT = Path(skts.__file__).parent
FLOORS = [
    {"_typing", "_docstrings", "_storage", "_warnings"},
    {"_base", "_tables", "_parallel"},
    {"_validation"},
    {"datasets"},
    {"_smoothing"},
    {"_series", "_bandwidth", "_preparation"},
    {"_composition", "_features"},
    {"_local", "metrics"},
    {"_variance", "_additive"},
    {"_bootstrap"},
    {"_dynamics"},
    {"_quasi_likelihood"},
    {"_forecasting", "_impulse"},
    {"_panel"},
    {"_backtest"},
    {"plotting", "_migration"},
    {"__init__"},
]
HEIGHT = {name: height for height, floor in enumerate(FLOORS) for name in floor}
SOURCES = sorted(
    p.relative_to(ROOT) for p in ROOT.rglob("*.py") if "tests" not in p.relative_to(ROOT).parts
)


def imports(path):
    """Absolute names of everything that a file imports."""
    for node in ast.walk(ast.parse((ROOT / path).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["skts", *path.parts][: -node.level] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


@pytest.mark.parametrize("path", SOURCES, ids=str)
def test_imports_run_down_the_floors(path):
    own = path.parts[0].removesuffix(".py")
    for library, *parts in imports(path):
        if library == "skts":
            assert parts[0] == own or HEIGHT[parts[0]] < HEIGHT[own]
            assert own != "_smoothing" or parts[0] in (own, "_typing", "_storage", "_parallel")
        else:
            assert not any(part.startswith("_") for part in parts)
        assert library != "matplotlib" or own == "plotting"
        assert library != "sklearn" or own != "_smoothing"


@pytest.mark.parametrize("path", SOURCES, ids=str)
def test_no_module_reads_anothers_private_attributes(path):
    tree = ast.parse((ROOT / path).read_text("utf-8"))
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    own = {node.attr for node in nodes if getattr(node.value, "id", "") in ("self", "cls")}
    private = {node.attr for node in nodes if re.fullmatch(r"_[^_]\w*", node.attr)}
    assert private <= own | {"_replace", "_asdict", "_make", "_fields"}
    # It swaps the filters of the whole process, so threads undo each other's.
    assert "catch_warnings" not in {node.attr for node in nodes}


@pytest.mark.parametrize("name", skts.__all__)
def test_public_names_have_their_source(name):
    assert re.search(
        rf"^(class|def) {name}\(", inspect.getsource(getattr(skts, name)), re.MULTILINE
    )


@pytest.mark.parametrize("name", skts.__all__)
def test_docstrings_list_the_parameters_in_order(name):
    public = getattr(skts, name)
    section = re.search(r"Parameters\n-+\n(.*?)\n\n\w+\n-+", inspect.getdoc(public), re.DOTALL)[1]
    assert re.findall(r"^(\w+) :", section, re.MULTILINE) == list(
        inspect.signature(public).parameters
    )


PUBLIC = [getattr(m, name) for m in (skts, datasets, metrics, plotting) for name in m.__all__]


@pytest.mark.parametrize(
    "public", list(filter(callable, PUBLIC)), ids=lambda public: public.__name__
)
def test_docstrings_explain_every_argument_and_name_a_guide(public):
    functions = [public]
    if inspect.isclass(public):
        guides = re.findall(r":doc:`[^<]+</([\w-]+)>`", public.__doc__)
        assert guides and all((ROOT.parent / "docs" / f"{name}.md").exists() for name in guides)
        members = inspect.getmembers(public, lambda m: inspect.isfunction(m) or inspect.ismethod(m))
        functions = [f for name, f in members if name[0] != "_" and f.__module__.startswith("skts")]
    for function in functions:
        lines = re.findall(r"^\**([\w, ]+) : .*\n    \S", inspect.getdoc(function), re.MULTILINE)
        explained = {name for line in lines for name in line.split(", ")}
        assert set(inspect.signature(function).parameters) - {"self"} <= explained, function
        for name, default in re.findall(
            r"^(\w+) : .*default=(\S+)$", inspect.getdoc(function), re.M
        ):
            assert eval(default) == inspect.signature(function).parameters[name].default, name
