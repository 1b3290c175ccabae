"""Nothing that is kept on disk outlives the code that made it."""

import ast
import json
import os
import re
import site
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

import wearline as wl
from tests.installs import SMALL_KERNEL, copy_of_package, edit, run_script
from wearline.kernels import _stamps
from wearline.kernels._cache import shared_name

PACKAGE = Path(wl.__file__).parent
SHIFT = 1e-3


def wheel_of(package, version):
    path, info = (
        package.parent / f"wearline-{version}-py3-none-any.whl",
        f"wearline-{version}.dist-info",
    )
    with zipfile.ZipFile(path, "w") as wheel:
        for file in filter(Path.is_file, package.rglob("*")):
            wheel.write(file, file.relative_to(package.parent))
        wheel.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: wearline\nVersion: {version}\n"
        )
        wheel.writestr(
            f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
        )
        names = [*wheel.namelist(), f"{info}/RECORD"]
        wheel.writestr(names[-1], "".join(f"{name},,\n" for name in names))
    return path


@pytest.mark.slow
def test_after_pip_upgrades_the_package_its_new_kernels_run(tmp_path):
    source = copy_of_package(tmp_path / "source")
    venv.create(environment := tmp_path / "environment", symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": environment, "platbase": environment})
    python, installed = Path(paths["scripts"]) / "python", Path(paths["purelib"]) / "wearline"
    script = f"""
import json, sys
sys.path += {site.getsitepackages()!r}
import pandas as pd
import wearline as wl
assert wl.__file__.startswith(sys.prefix)
table = pd.DataFrame({{"before": 1, "after": [1, 1, 2, 2, 3], "interval": 2.0}})
model = wl.markov_hazard(wl.read_pairs(table, scale=(1, 2, 3)))
fits = [wl.fit(model, method="mle", progress=False)]
fits += wl.fit_many([model], method="mle", folder="fits", seed=1, progress=False).values()
print(json.dumps([fit.max_log_likelihood for fit in fits]))
"""

    def fit(**variables):
        flags = f"base_compiledir={(tmp_path / 'graphs').as_posix()}"
        done = run_script(script, tmp_path, python, PYTENSOR_FLAGS=flags, **variables)
        return json.loads(done.stdout)

    def install_and_fit(version):
        pip = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--upgrade"]
        subprocess.run([*pip, "--no-index", "--no-deps", wheel_of(source, version)], check=True)
        # Older numba goes by a file's date, which pip renews and other installers do not.
        for file in installed.rglob("*.py"):
            os.utime(file, (1e9, 1e9))
        return fit(), [len(list(tmp_path.rglob(x))) for x in ("*.nbi", "*.nbc", "fits/*.nc")]

    before, files = install_and_fit("1.0")
    edit(
        source / "kernels" / "simd" / "_lanes.py",
        "return power * math.log(2) + s",
        f"return {SHIFT} + power * math.log(2) + s",
    )
    after, files_after = install_and_fit("1.1")
    compiled_afresh = fit(NUMBA_CACHE_DIR=tmp_path / "empty")[0]
    assert compiled_afresh - before[0] > SHIFT / 2
    assert after == pytest.approx([compiled_afresh] * 2, abs=1e-9)
    assert files_after == files


def test_a_kernel_is_compiled_again_only_after_an_edit_to_code_that_it_uses(tmp_path):
    package = copy_of_package(tmp_path)
    folder = package / "kernels" / "__pycache__"

    def compiles_after_editing(*names):
        for name in names:
            with (package / name).open("a") as file:
                file.write("# edited\n")
        script = SMALL_KERNEL + "print(len(decompress.stats.cache_misses))"
        return bool(int(run_script(script, tmp_path).stdout))

    assert compiles_after_editing()
    assert not compiles_after_editing("kernels/chains/_weibull.py", "plots/_maps.py", "__init__.py")
    (folder / "_lzf.decompress-9.py311.nbi").touch()  # as a release without stamps left it
    assert compiles_after_editing("kernels/simd/_lanes.py")
    assert sorted(x.suffix for x in folder.glob("_lzf.*.nb?")) == [".nbc", ".nbi"]


def test_the_names_of_compiled_graphs_follow_the_code_that_calls_kernels(tmp_path):
    package = copy_of_package(tmp_path)
    script = """
from wearline.kernels._stamps import module_stamp
print(module_stamp("wearline.models._kernel_ops"), module_stamp("wearline.inference._native"))
"""
    before = run_script(script, tmp_path).stdout.split()
    edit(package / "kernels" / "_address.py", "hexdigest()[:32]", "hexdigest()[:30]")
    assert not set(before) & set(run_script(script, tmp_path).stdout.split())


def test_stamps_follow_every_import_that_python_would():
    for path in PACKAGE.rglob("*.py"):
        expected = set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("wearline"):
                spec = find_spec(node.module)
                for name in node.names:
                    own = spec.submodule_search_locations and find_spec(f"{spec.name}.{name.name}")
                    expected.add(Path((own or spec).origin))
        assert set(_stamps._read(path)[1]) == expected, path


def test_no_cache_goes_without_a_stamp():
    unstamped = [x.name for x in PACKAGE.rglob("*.py") if re.search(rb"cache=True", x.read_bytes())]
    assert unstamped == ["_cache.py"]  # where it only asks numba for its folder


def test_a_shared_folder_loses_only_our_old_files_of_other_stamps(tmp_path):
    module = "wearline.models._kernel_ops"
    own, other = _stamps.module_stamp(module), "0" * 12
    stale, recent, current, foreign = files = [
        tmp_path / f"string.{name}-key.py311.nbi"
        for name in (
            f"wearline_logp_{other}",
            f"wearline_logp_{'1' * 12}",
            f"wearline_logp_{own}",
            "add",
        )
    ]
    for file in files:
        file.touch()
    for file in (stale, current, foreign):
        os.utime(file, (1e9, 1e9))
    assert shared_name("logp", module, tmp_path) == f"wearline_logp_{own}"
    assert set(tmp_path.iterdir()) == {recent, current, foreign}
