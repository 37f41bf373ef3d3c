"""The layout's rules, and the package as it installs."""

import ast
import os
import re
import subprocess
import sys
import sysconfig
import zipfile
from collections import Counter

import pytest

import hyperkrig as hk
from jobs import ROOT


def imported(package):
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


def test_imports_run_one_way():
    offline = {name.partition(".")[0] for name in imported(ROOT / "material")}
    assert not offline & {"dolfinx", "ufl", "basix", "petsc4py", "mpi4py", "hyperkrig_fem"}
    assert not [name for name in imported(ROOT / "fem_driver") if name.startswith("hyperkrig.")]
    trees = (ast.parse(path.read_text()) for path in (ROOT / "fem_driver").rglob("*.py"))
    attributes = (
        node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Attribute)
    )
    assert {node.attr for node in attributes if ast.unparse(node.value) == "hk"} <= {
        *hk.__all__,
        "__version__",
    }


def test_folders_are_small_and_no_two_classes_share_a_name():
    paths = [path for name in ("material", "fem_driver") for path in (ROOT / name).rglob("*.py")]
    modules = Counter(path.parent for path in paths)
    assert not {folder: count for folder, count in modules.items() if count > 14}
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text())))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert names["Model"] and not [name for name, count in names.items() if count > 1]


def test_the_wheel_holds_both_packages_and_commands(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = set(wheel.namelist())
        info = f"hyperkrig-{hk.__version__}.dist-info"
        commands, metadata = (
            wheel.read(f"{info}/{name}").decode() for name in ("entry_points.txt", "METADATA")
        )
    for folder in (ROOT / "material", ROOT / "fem_driver"):
        assert {path.relative_to(folder).as_posix() for path in folder.rglob("*.py")} <= names
    assert "hyperkrig =" in commands
    assert "hyperkrig-solve =" in commands
    assert all(
        "extra == 'wheels'" in line
        for line in metadata.splitlines()
        if line.startswith("Requires-Dist: dolfinx")
    )


def test_without_dolfinx_the_way_to_get_it_is_given(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ModuleNotFoundError(\"No module named 'mpi4py'\")")
    options = {
        "env": os.environ | {"PYTHONPATH": str(tmp_path)},
        "capture_output": True,
        "text": True,
    }
    importing = subprocess.run([sys.executable, "-c", "import hyperkrig_fem"], **options)
    assert "ImportError: hyperkrig_fem needs DOLFINx" in importing.stderr
    command = subprocess.run(
        [f"{sysconfig.get_path('scripts')}/hyperkrig-solve", "case.toml"], **options
    )
    assert command.returncode != 0
    assert "[wheels]" in command.stderr
    assert "Traceback" not in command.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("dolfinx.__version__ = '0.10.0.post2'", "0.10.0.post2 is not supported"),
        ("dolfinx.__version__ = '0.12.0.dev0'", "0.12.0.dev0 is not supported"),
        ("dolfinx.default_scalar_type = numpy.complex128", "a complex build"),
        ("dolfinx.default_scalar_type = numpy.float32", "a single-precision build"),
    ],
)
def test_another_dolfinx_is_refused(change, message):
    script = f"import mpi4py.MPI, numpy, dolfinx.fem.petsc; {change}; import hyperkrig_fem"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert message in done.stderr.splitlines()[-1]


def test_the_files_that_the_architecture_names_exist():
    page = (ROOT / "docs/architecture.md").read_text()
    roots = [ROOT / "material/hyperkrig", ROOT / "fem_driver/hyperkrig_fem", ROOT]
    names = set(re.findall(r"[\w/]+\.py\b|(?<=`)[\w/]+/(?=`)", page))
    assert len(names) > 30
    assert not [name for name in names if not any((root / name).exists() for root in roots)]
