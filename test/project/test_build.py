"""Each way of building and installing the package, tried outside the checkout.

A real kernel takes seconds to compile, so the real ones are built once, with bounds checks and no
optimisation. The other builds have a tiny kernel in their place.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dq_ukf_tracker.ros import dds

ROOT = Path(__file__).parents[2]
NAME = "dq_ukf_tracker"
SOURCES = "LICENSE MANIFEST.in package.xml pyproject.toml setup.cfg setup.py"
EXECUTABLES = {"dq-ukf", "tracker_node", "pnp_node", "sim_camera_node"}
PIP, OFFLINE = [sys.executable, "-m", "pip"], ["--no-deps", "--no-index", "--no-cache-dir"]
BUILD_IN_PLACE = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
# Cython 0.29 cannot raise from a C function, so it reports a bad index there as unraisable.
STRICT_PYTEST = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider"]
STRICT_PYTEST += ["-W", "error::pytest.PytestUnraisableExceptionWarning"]

TINY_KERNEL = {
    "inner.pxd": "cpdef int byte(bytes data, int index)\n",
    "inner.py": "def byte(data, index):\n    return data[index]\n",
}
ITS_USER = {
    "outer.pxd": "from .inner cimport byte\ncpdef int first(bytes data)\n"
    "from libc cimport math\ncpdef double clipped(double angle)\n",
    # Unmended, Cython 0.29 turns `clipped` into invalid C.
    "outer.py": "import math\ndef first(data):\n    return byte(data, 0)\n"
    "def clipped(angle):\n    least = min(angle, math.pi)\n    return least\n",
}


def attempt(*words, cwd, **environment):
    inherited = {name: value for name, value in os.environ.items() if "PYTEST" not in name}
    return subprocess.run(
        [str(word) for word in words],
        cwd=cwd,
        env=inherited | {"DQ_UKF_CHECKED": "1"} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )


def run(*words, cwd, **environment):
    done = attempt(*words, cwd=cwd, **environment)
    assert done.returncode == 0, done.stdout
    return done.stdout


def copy_release(workspace):
    copy, built = workspace / "src" / NAME, shutil.ignore_patterns("__pycache__", "*.so")
    for folder in NAME, "config", "launch", "resource", "scripts":
        shutil.copytree(ROOT / folder, copy / folder, ignore=built)
    for file in SOURCES.split():
        shutil.copy(ROOT / file, copy)
    return copy


@pytest.fixture
def tiny(tmp_path):
    """A copy of the sources, with the tiny kernel."""
    pytest.importorskip("Cython")
    copy = copy_release(tmp_path)
    for file in (copy / NAME / "kernels").rglob("*.pxd"):
        file.unlink()
        file.with_suffix(".py").unlink()
    for name, text in TINY_KERNEL.items():
        (copy / NAME / "kernels" / name).write_text(text)
    return copy


def pip_install(what, prefix):
    """Returns the folder to import from."""
    pytest.importorskip("pip")
    pytest.importorskip("wheel")
    prefix.mkdir()
    run(*PIP, "wheel", *OFFLINE, "--no-build-isolation", what, cwd=prefix)
    (wheel,) = prefix.glob("*.whl")
    assert not wheel.name.endswith("-any.whl")
    run(*PIP, "install", *OFFLINE, "--ignore-installed", "--prefix", prefix, wheel, cwd=prefix)
    check_shipped_files(prefix, next(prefix.rglob("dq-ukf")).parent)
    return next(prefix.glob(f"**/*-packages/{NAME}")).parent


def check_shipped_files(prefix, scripts):
    assert {path.name for path in scripts.iterdir()} >= EXECUTABLES
    (share,) = prefix.glob(f"**/share/{NAME}/launch/..")
    for folder in "config", "launch":
        assert sorted(os.listdir(share / folder)) == sorted(os.listdir(ROOT / folder))
    assert (share / "../ament_index/resource_index/packages" / NAME).is_file()


def check_tiny_kernel(site):
    code = f"from {NAME}.kernels import inner; print(inner.byte(b'a', 0), inner.__file__)"
    value, file = run(sys.executable, "-c", code, cwd=site).split()
    assert value == "97" and file.endswith(".so")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The whole package, by way of an sdist and a wheel. Gives the folder to import it from."""
    pytest.importorskip("Cython")
    workspace = tmp_path_factory.mktemp("installed")
    source = copy_release(workspace)
    run(sys.executable, "-c", "from setuptools.build_meta import *; build_sdist('..')", cwd=source)
    (sdist,) = source.parent.glob("*.tar.gz")
    return pip_install(sdist, workspace / "prefix")


def test_an_installation_finds_its_own_files(installed):
    code = (
        f"from {NAME}.ros.dds import config_file; from {NAME}.simulation.scenario import BUILT_IN;"
        f" from {NAME}.kernels import lens;"
        " print(config_file('fastdds.xml'), BUILT_IN['flyby'], lens.__file__, sep='\\n')"
    )
    prefix = next(folder for folder in installed.parents if folder.name == "prefix")
    found = [Path(line) for line in run(sys.executable, "-c", code, cwd=installed).splitlines()]
    assert len(found) == 3 and all(prefix in path.parents and path.is_file() for path in found)
    command = next(prefix.rglob("dq-ukf")), "print", "--help"
    assert "--targets" in run(*command, cwd=prefix, PYTHONPATH=str(installed))


def test_no_input_takes_a_kernel_out_of_bounds(installed):
    """Runs each test marked `kernel_inputs` on the checked build."""
    marked = [
        file
        for file in sorted((ROOT / "test").rglob("test_*.py"))
        if re.search(r"mark\.kernel_inputs", file.read_text(encoding="utf-8"))
    ]
    # With no `pythonpath`, the package is the one in the working folder and not the checkout's.
    report = run(*STRICT_PYTEST, "-o", "pythonpath=", "-m", "kernel_inputs", *marked, cwd=installed)
    assert f"testing {installed / NAME}" in report and " passed" in report


def test_pip_builds_it_from_a_git_url_and_a_checked_build_catches_a_bad_index(tiny, tmp_path):
    if not shutil.which("git"):
        pytest.skip("needs git")
    run("git", "init", cwd=tiny)
    run("git", "add", ".", cwd=tiny)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", *identity, "commit", "--no-gpg-sign", "-m", "Release", cwd=tiny)
    site = pip_install(f"git+{tiny.as_uri()}", tmp_path / "prefix")
    check_tiny_kernel(site)

    test = f"from {NAME}.kernels.inner import byte\ndef test_empty(): byte(b'', 0)"
    (site / "test_empty.py").write_text(test)
    done = attempt(*STRICT_PYTEST, "test_empty.py", cwd=site)
    assert done.returncode == 1 and "IndexError" in done.stdout


@pytest.mark.parametrize("options", [[], ["--symlink-install"]], ids=["copied", "symlinked"])
def test_colcon_builds_it(tiny, tmp_path, options):
    pytest.importorskip("colcon_ros")
    run(sys.executable, "-m", "colcon", "build", *options, cwd=tmp_path)
    prefix = tmp_path / "install" / NAME
    check_shipped_files(prefix, prefix / "lib" / NAME)
    if options:
        check_tiny_kernel(tmp_path / "build" / NAME)
    else:
        check_tiny_kernel(next(prefix.glob("**/*-packages")))
        assert not list(tiny.rglob("*.so")) and not (tiny / "build").exists()


def test_a_build_in_place_compiles_just_what_has_changed(tiny):
    def compiled(edited=None, **environment):
        if edited:
            with (tiny / NAME / "kernels" / edited).open("a") as file:
                file.write("# edited\n")
        output = run(*BUILD_IN_PLACE, cwd=tiny, **environment)
        return set(re.findall(r"Compiling \S+/(\w+)\.py", output))

    for name, text in ITS_USER.items():
        (tiny / NAME / "kernels" / name).write_text(text)
    assert compiled() == {"inner", "outer"}
    assert compiled() == set()
    assert compiled("inner.py") == {"inner"}
    assert compiled("inner.pxd") == {"inner", "outer"}
    assert compiled(DQ_UKF_CHECKED="0") == {"inner", "outer"}
    check_tiny_kernel(tiny)


def test_each_function_that_is_to_be_compiled_for_avx2_exists():
    found = {}
    for file in (ROOT / NAME / "kernels").rglob("*.pxd"):
        for line in re.findall(r"(?m)^# AVX2: (.*)", file.read_text()):
            source = file.with_suffix(".py").read_text()
            found |= {(file.stem, name): f"def {name}(" in source for name in line.split(", ")}
    assert found and not [name for name, exists in found.items() if not exists]


def test_a_missing_compiler_is_named(tiny):
    done = attempt(*BUILD_IN_PLACE, cwd=tiny, CC="absent-cc")
    assert done.returncode and "the C compiler absent-cc; apt install" in done.stdout


@pytest.mark.parametrize("program", ["cli.main track", "ros.main tracker_node"])
def test_an_uncompiled_package_says_so_in_one_line(tmp_path, program):
    pytest.importorskip("rclpy" if program.startswith("ros") else "rosbags")
    command = sys.executable, "-m", *f"{NAME}.{program}".split()
    done = attempt(*command, cwd=copy_release(tmp_path), **dds.isolated({}))
    (line,) = done.stdout.splitlines()
    assert done.returncode == 2 and "lens" in line and "not compiled" in line
