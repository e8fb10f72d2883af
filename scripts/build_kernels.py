"""How setup.py compiles the kernels: Cython's directives, the edits to its C, and the flags."""

import hashlib
import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension
from setuptools.command.build_ext import build_ext

PACKAGE = "dq_ukf_tracker"
KERNELS = Path(PACKAGE, "kernels")
DECLARATIONS = sorted(KERNELS.rglob("*.pxd"))  # one beside each kernel; no two share a name
# DQ_UKF_CHECKED=1 builds the kernels with every index checked, for the tests.
CHECKED = os.environ.get("DQ_UKF_CHECKED") == "1"
FLAGS = ["-O0" if CHECKED else "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-Wno-unused"]
# C arrays have no checks of Cython's.
FLAGS += ["-fsanitize=bounds", "-fsanitize-undefined-trap-on-error"] if CHECKED else []
# Sums may be taken in any order, which lets them be vectorised.
FLAGS += ["-fassociative-math", "-fno-signed-zeros"]
# gcc misjudges the code that Cython writes for tuples, and clang does not know UNOPTIMISED.
QUIET = ["-Wno-maybe-uninitialized", "-Wno-unknown-attributes"]
DIRECTIVES = {
    "annotation_typing": False,  # the annotations are for mypy; the .pxd files are for Cython
    "infer_types": True,
    # Both would only lengthen the build. With binding, 0.29.28 also fails on `tuple[int, ...]`.
    "binding": False,
    "auto_pickle": False,
    "cdivision": True,
    "wraparound": False,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
}
# Cython 3 would take real powers in complex numbers, and look for an exception after each C call.
AS_IN_CYTHON_0_29 = {"cpow": True, "legacy_implicit_noexcept": not CHECKED}
TRANSLATOR = Path(__file__).with_name("run_cython.py")
# Four fifths of a kernel's C is Cython's own, and runs at import or never. Optimising that would
# double the compiler's time, so only the kernel's code and what passes it an array are optimised.
C_FUNCTION = re.compile(r"(?m)^static\s(?!CYTHON_INLINE)(?=[^(;=]*?\b(\w+)\([^;{}]*\{)")
OPTIMISED = re.compile(
    rf"{PACKAGE}(?!.*__init__)|BufFmt|_memviewslice|memoryview(_new|___cinit__|_\d?__dealloc__)"
    r"|tp_(new|dealloc)_memoryview"
)
# Cython 0.29 leaves a local array of inferred type unset, and frees it after an early error.
UNSET_ARRAY = re.compile(r"(?m)^(  __Pyx_memviewslice __pyx_v_\w+);")
# The functions that a .pxd file's line "# AVX2:" names are compiled twice for x86-64, and the
# loader takes the version that the processor can run.
TWO_VERSIONS = """
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__OPTIMIZE__) && __GNUC__ >= 12
__attribute__((target_clones("arch=x86-64-v3", "default")))
#endif
"""
UNOPTIMISED = '__attribute__((optimize("O0")))'


class BuildKernels(build_ext):
    """Compiles the kernels that have changed, side by side.

    Cython runs here and not as setup.py loads, since colcon loads it just to read its metadata.
    A change is told by content: file times say nothing of another Cython or other flags.
    """

    def run(self) -> None:
        cython, everything, stale = cython_command(), self.extensions, {}
        for kernel in everything:
            built = Path(self.get_ext_fullpath(kernel.name))
            record = Path("build" if self.inplace else self.build_temp, f"{built.name}.sha256")
            digest = digest_of(Path(kernel.sources[0]), cython)
            is_current = built.exists() and record.exists() and record.read_text() == digest
            if self.force or not is_current:
                record.unlink(missing_ok=True)
                stale[kernel.name] = record, digest
        if not stale:
            return
        require_compiler()
        Path(self.build_temp).mkdir(parents=True, exist_ok=True)
        Path(self.build_temp, "indices.pxd").write_text(index_declarations())
        self.extensions = [kernel for kernel in everything if kernel.name in stale]
        self.force = True
        super().run()
        self.extensions = everything
        for record, digest in stale.values():
            record.parent.mkdir(parents=True, exist_ok=True)
            record.write_text(digest)

    def build_extensions(self) -> None:
        """In place of setuptools' own, which would run Cython 0.29 without our directives."""
        count = self.parallel or os.cpu_count()
        shares = filter(None, (self.extensions[k::count] for k in range(count)))
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(self.translate, shares))
            list(pool.map(self.build_extension, self.extensions))

    def c_file(self, kernel: Extension) -> Path:
        return Path(self.build_temp, Path(kernel.sources[0]).with_suffix(".c").name)

    def translate(self, kernels: list[Extension]) -> None:
        files = [file for kernel in kernels for file in (kernel.sources[0], self.c_file(kernel))]
        command = [sys.executable, *cython_command(), "-I", self.build_temp, "--", *files]
        done = subprocess.run(command, stderr=subprocess.PIPE, text=True)
        # Cython 3 asks for a keyword that 0.29 cannot read.
        sys.stderr.write(re.sub(r"warning: .* Implicit noexcept .*\n", "", done.stderr))
        if done.returncode:
            sys.exit(1)

    def build_extension(self, kernel: Extension) -> None:
        (source,), translated = kernel.sources, self.c_file(kernel)
        print(f"Compiling {source}", flush=True)
        declarations = Path(source).with_suffix(".pxd").read_text("utf-8")
        twice = re.findall(r"\w+", "".join(re.findall(r"(?m)^# AVX2:(.*)", declarations)))
        code = C_FUNCTION.sub(
            lambda start: attribute_of(start[1], twice) + start[0], translated.read_text("utf-8")
        )
        translated.write_text(UNSET_ARRAY.sub(r"\1 = {0};", code), "utf-8")
        kernel.sources = [str(translated)]
        try:
            super().build_extension(kernel)
        finally:
            kernel.sources = [source]


def attribute_of(function: str, twice: list[str]) -> str:
    if function.startswith("__pyx_f_") and function.endswith(tuple(f"_{own}" for own in twice)):
        return TWO_VERSIONS
    return "" if OPTIMISED.search(function) else f"{UNOPTIMISED} "


def cython_command() -> list[str]:
    """Python's arguments."""
    try:
        from Cython import __version__ as version
    except ImportError:
        sys.exit("error: the kernels need Cython; apt install cython3, or pip install cython")
    directives = DIRECTIVES if version.startswith("0.") else DIRECTIVES | AS_IN_CYTHON_0_29
    return [str(TRANSLATOR), "-3", "-X", ",".join(f"{k}={v}" for k, v in directives.items())]


def flags_of(declarations: Path) -> list[str]:
    """A kernel that declares floats has its literals as floats too."""
    has_floats = re.search(r"\bfloat\b", declarations.read_text("utf-8"))
    return [*FLAGS, "-fsingle-precision-constant"] if has_floats else FLAGS


def index_declarations() -> str:
    """The .pxd file by which the kernels see the integers of indices.py as C literals."""
    names = runpy.run_path(str(KERNELS / "indices.py"))
    lines = [f'    Py_ssize_t {k} "((Py_ssize_t){v})"\n' for k, v in names.items() if k.isupper()]
    return "".join(["cdef extern from *:\n", *lines])


def digest_of(source: Path, cython: list[str]) -> str:
    """Of all that a kernel is made from, with the .pxd files that it cimports at any depth."""
    from Cython import __version__ as version

    files = [source, source.with_suffix(".pxd")]
    for file in files:  # the list grows as it is read
        lines = re.findall(
            r"^.*\bcimport\b(?:\s*\([^)]*|.*)", file.read_text("utf-8"), re.MULTILINE
        )
        words = set(re.findall(r"\w+", " ".join(lines)))
        files += [path for path in DECLARATIONS if path.stem in words and path not in files]
    recipe = (
        version,
        cython[1:],
        TRANSLATOR.read_bytes(),
        flags_of(source.with_suffix(".pxd")),
        OPTIMISED.pattern,
        UNSET_ARRAY.pattern,
        TWO_VERSIONS,
        os.environ.get("CC"),
        os.environ.get("CFLAGS"),
    )
    sources = [index_declarations(), *map(Path.read_bytes, files)]
    return hashlib.sha256(repr([recipe, sources]).encode()).hexdigest()


def require_compiler() -> None:
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "").split()[:1]
    if compiler and not shutil.which(compiler[0]):
        sys.exit(
            f"error: the kernels need the C compiler {compiler[0]}; apt install build-essential"
        )
    if not Path(sysconfig.get_config_var("INCLUDEPY"), "Python.h").exists():
        sys.exit("error: the kernels need Python's headers; apt install python3-dev")


def extensions() -> list[Extension]:
    return [
        Extension(
            ".".join(path.with_suffix("").parts),
            [str(path.with_suffix(".py"))],
            extra_compile_args=[*flags_of(path), *QUIET],
        )
        for path in DECLARATIONS
    ]
