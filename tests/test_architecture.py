"""Imports run one way."""

import ast
import re
from graphlib import TopologicalSorter

import etmtool

LEAVES = {
    *("arrays", "bundles", "cleanup", "errors", "limits"),
    *("notices", "numerals", "pairs", "progress"),
}
MAY_IMPORT = {
    "ensemble": set(),
    "dumps": {"scheme.forms", "scheme.settings"},
    "compiled": set(),
    "local": {"ensemble", "compiled"},
    "scheme": {"ensemble", "local"},
    "study": {"ensemble", "dumps", "local", "scheme"},
    "report": set(),
    "twin": {"ensemble", "local", "scheme"},
    "history": {"output.files"},
    "diagnostics": {
        *("ensemble", "dumps", "local", "scheme", "study"),
        *("report", "twin", "history", "checks"),
    },
    "checks": {"ensemble", "report", "history", "diagnostics"},
    "output": {"report", "history.record"},
    "cli": {
        "ensemble",
        "dumps",
        "local",
        "report",
        "twin",
        "history",
        "diagnostics",
        "output",
        "scheme.forms",
        "scheme.settings",
    },
}
OF_THE_API = {"dumps.assembly.sources", "output.saving", "report"}
# The one way back: a report's methods `save` and `_repr_html_` hand it to `output`.
WAY_BACK = {"save": "etmtool.output.saving", "_repr_html_": "etmtool.output.notebook"}

WORDING_ENDS = (".command", ".findings")
WORDING = {
    "diagnostics.pool",
    "diagnostics.inspect",
    "diagnostics.checkup.results",
    "diagnostics.common.next_steps",
}

# The empty name is `dumps` itself.
ROOMS = ["datasets", "", "containers", "time", "grids", "screening", "formats", "assembly"]


def import_graph(root):
    """Each module's imports within the package, those inside functions too, but for `WAY_BACK`."""
    package = root / "etmtool"
    paths = {
        ".".join(p.relative_to(package).with_suffix("").parts).removesuffix(".__init__"): p
        for p in package.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("etmtool"):
                for name in node.names:
                    whole = f"{node.module}.{name.name}".removeprefix("etmtool.")
                    graph[module].add(whole if whole in paths else whole.rpartition(".")[0])
        graph[module].discard("")
    graph["report.report"] -= {name.removeprefix("etmtool.") for name in WAY_BACK.values()}
    return graph


def test_each_package_imports_only_those_below_it(root):
    for module, imports in import_graph(root).items():
        package = module.partition(".")[0]
        allowed = (MAY_IMPORT | {"api": OF_THE_API}).get(package, set()) | LEAVES | {package}
        if not package.startswith("__"):
            assert {
                name for name in imports if not {name, name.partition(".")[0]} & allowed
            } == set(), module


def test_a_report_calls_on_output_only_to_save_or_show_itself(root):
    def of_output(tree):
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        return [node.module for node in imports if node.module.startswith("etmtool.output")]

    tree = ast.parse((root / "etmtool/report/report.py").read_text("utf-8"))
    methods = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    assert {each.name: name for each in methods for name in of_output(each)} == WAY_BACK
    assert len(of_output(tree)) == len(WAY_BACK)
    for path in root.glob("etmtool/diagnostics/**/*.py"):
        assert "report.save(" not in path.read_text("utf-8"), path


def test_code_that_computes_pools_or_judges_cannot_import_a_report(root):
    """Among the diagnostics, only the modules that word a report may, however indirectly."""
    graph = import_graph(root)
    for module in graph.keys() - WORDING:
        if module.startswith(("diagnostics.", "checks")) and not module.endswith(WORDING_ENDS):
            reached, waiting = set(), [module]
            while waiting:
                new = graph[waiting.pop()] - reached
                reached |= new
                waiting += new
            assert "report.report" not in reached, module


def test_there_is_no_cycle(root):
    graph = import_graph(root)
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_each_room_of_dumps_imports_only_those_before_it(root):
    def place(module):
        room = module.split(".")[1]
        return ROOMS.index(room if room in ROOMS else "")

    for module, imports in import_graph(root).items():
        if module.startswith("dumps."):
            rooms = [place(name) for name in imports if name.startswith("dumps.")]
            assert max(rooms, default=0) <= place(module), module


def test_contents_stay_inside_dumps(root):
    for path in root.glob("etmtool/**/*.py"):
        if "dumps" not in path.relative_to(root).parts:
            assert not re.search(
                r"\bContents\b|\.contents\.|\.contents$", path.read_text("utf-8"), re.M
            ), path


def test_containers_know_no_format_and_no_format_knows_another(root):
    for module, imports in import_graph(root).items():
        formats = {name.split(".")[2] for name in imports if name.startswith("dumps.formats.")}
        if module.startswith("dumps."):
            allowed = set(module.split(".")[2:3]) if module.startswith("dumps.formats.") else set()
            assert formats <= allowed, module


def test_the_tests_mirror_the_packages(root):
    packages = {path.parent.name for path in root.glob("etmtool/*/__init__.py")}
    assert packages == MAY_IMPORT.keys()
    assert packages == {path.parent.name for path in root.glob("tests/*/test_*.py")}


def test_no_package_hides_a_public_function():
    assert not MAY_IMPORT.keys() & set(etmtool.__all__)
