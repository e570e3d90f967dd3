"""The layers of the source, its dependencies and public names, and the layout of its tests."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import adserver
import adserver.asgi
import adserver.replay
import exchange_mock
from tests.support.processes import ROOT

TESTS = ROOT / "tests"

# Each part may import only those before it.
LAYERS = [
    *("errors", "core", "inputs", "visitors", "campaigns", "config", "demand", "ledger"),
    *("serving", "accounts", "analysis", "housekeeping", "node", "web"),
    *("replay", "asgi", "cli", "__init__", "__main__"),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_imports_point_toward_the_core():
    for path in (ROOT / "adserver").rglob("*.py"):
        layer = LAYERS.index(path.relative_to(ROOT).parts[1].removesuffix(".py"))
        for name in imports(path):
            if name.startswith("adserver."):
                assert LAYERS.index(name.split(".")[1]) <= layer, f"{path} imports {name}"


def test_the_core_has_no_io_clock_or_framework():
    used = {name for path in (ROOT / "adserver" / "core").rglob("*.py") for name in imports(path)}
    libraries = {name.split(".")[0] for name in used}
    assert libraries - sys.stdlib_module_names == {"adserver", "msgspec", "numpy", "scipy"}
    assert not libraries & {
        "asyncio",
        "io",
        "logging",
        "os",
        "pathlib",
        "socket",
        "sqlite3",
        "time",
    }


def project_name(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_the_source_imports_only_what_a_plain_install_declares():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = set(map(project_name, project["dependencies"]))
    providers = packages_distributions()
    ours = {"adserver", "exchange_mock"}
    paths = {path for package in ours for path in (ROOT / package).rglob("*.py")}
    paths.remove(ROOT / "exchange_mock" / "pytest_plugin.py")  # Only pytest loads it.
    for path in paths:
        libraries = {name.split(".")[0] for name in imports(path)}
        for library in libraries - ours - sys.stdlib_module_names:
            assert declared & set(map(project_name, providers[library])), f"{path}: {library}"


def test_heavy_libraries_load_only_when_needed():
    script = (
        "import sys, adserver.cli; from adserver.replay import ArrayTrace, replay\n"
        "config = {'contracts': [dict(id='a', impressions=1, cpm=1)]}\n"
        "replay(ArrayTrace([1], [[2]], ['a']), config, optimum=False)\n"
        "print(*{'scipy', 'pylmcf', 'arro3', 'redis', 'aiomqtt'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_public_names_are_never_withdrawn():
    promised = {
        adserver: "Ad AdServer AdServerError Ads Config ConfigError Decision InvalidInputError "
        "NativeSlot OverloadedError Privacy Slot StoreError TraceError VideoSlot "
        "ads load_config setup",
        adserver.asgi: "AdServerMiddleware ads",
        adserver.replay: "ArrayTrace ReplayResult TraceFile replay",
        exchange_mock: "Bidder MockExchange Notice Settings",
    }
    for module, names in promised.items():
        assert set(names.split()) <= set(module.__all__) <= set(dir(module))


def test_the_mock_exchange_shares_no_code_with_the_server():
    sources = [path.read_text() for path in (ROOT / "exchange_mock").glob("*.py")]
    assert sources
    assert not any(re.search(r"(from|import) adserver", source) for source in sources)


def mirrored(source):
    """Where a source module's tests go. A package's `__init__` goes by the package's name."""
    name = source.parent.name if source.stem == "__init__" else source.stem
    folders = source.relative_to(ROOT).parts[:-1]
    if folders[0] == "adserver":
        folders = folders[1:]
    return TESTS.joinpath(*folders, f"test_{name}.py")


def test_each_test_file_is_named_for_a_source_module():
    sources = [*(ROOT / "adserver").rglob("*.py"), *(ROOT / "exchange_mock").rglob("*.py")]
    exempt = TESTS, TESTS / "end_to_end", TESTS / "browser"
    files = {path for path in TESTS.rglob("test_*.py") if path.parent not in exempt}
    assert files
    assert files - set(map(mirrored, sources)) == set()


def test_no_test_file_imports_another():
    for path in TESTS.rglob("*.py"):
        for name in imports(path):
            assert not re.fullmatch(r"tests\.(.+\.)?test_\w+", name), f"{path} imports {name}"
