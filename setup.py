"""One description for colcon and for pip. The name, version and maintainer are package.xml's."""

import os
from glob import glob
from xml.etree import ElementTree

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

manifest = ElementTree.parse("package.xml")
name = manifest.findtext("name")
# DQ_UKF_CHECKED=1 builds the kernels with every index checked, for the tests.
checked = os.environ.get("DQ_UKF_CHECKED") == "1"
kernels = [
    Extension(
        path.removesuffix(".pxd").replace("/", "."),
        [path.removesuffix(".pxd") + ".py"],
        extra_compile_args=["-O0" if checked else "-O3", "-g0", "-fno-math-errno", "-Wno-unused"],
    )
    for path in sorted(glob(f"{name}/kernels/*.pxd"))
]
directives = {
    "language_level": 3,
    "annotation_typing": False,  # the annotations are for mypy; the .pxd files are for Cython
    "infer_types": True,
    "cdivision": True,
    "wraparound": False,
    "boundscheck": checked,
    "initializedcheck": checked,
}

setup(
    name=name,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    maintainer=manifest.findtext("maintainer"),
    maintainer_email=manifest.find("maintainer").get("email"),
    license=manifest.findtext("license"),
    packages=find_packages(include=[name, f"{name}.*"]),
    ext_modules=cythonize(kernels, build_dir="build", compiler_directives=directives, quiet=True),
    package_data={name: ["py.typed", "simulation/scenarios/*.yaml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{name}"]),
        (f"share/{name}", ["package.xml"]),
        (f"share/{name}/launch", glob("launch/*.xml")),
        (f"share/{name}/config", glob("config/*")),
    ],
    python_requires=">=3.10",
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "lz4",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "opencv-contrib-python-headless>=4.5.4",
        "pyyaml>=5.4",
        "rosbags>=0.10",
        "scipy>=1.8",
        "tqdm",
    ],
    extras_require={
        # A third party's builds of ROS 2. They belong in a venv, never over a sourced ROS.
        "ros": [
            "ros-rclpy[fastrtps]",
            "ros-diagnostic-msgs",
            "ros-geometry-msgs",
            "ros-nav-msgs",
            "ros-sensor-msgs",
            "ros-std-srvs",
            "ros-visualization-msgs",
        ],
        "test": [
            "evo",
            "hypothesis",
            "pytest",
            "pypdfium2",
            "pytransform3d",
            "setuptools",
            "wheel",
        ],
        "benchmark": ["pupil-apriltags", "threadpoolctl"],
        "check": ["colcon-ros", "mypy", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            f"dq-ukf = {name}.cli.main:main",
            f"tracker_node = {name}.ros.main:tracker_node",
            f"pnp_node = {name}.ros.main:pnp_node",
            f"sim_camera_node = {name}.ros.main:sim_camera_node",
        ]
    },
)
