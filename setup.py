"""One description for colcon and for pip. The name, version and maintainer are package.xml's."""

import runpy
from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

manifest = ElementTree.parse("package.xml")
name = manifest.findtext("name")
# pip does not put this folder on the path, and colcon may run a link to this file elsewhere.
kernels = runpy.run_path(str(Path(__file__).resolve().parent / "scripts" / "build_kernels.py"))

setup(
    name=name,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    maintainer=manifest.findtext("maintainer"),
    maintainer_email=manifest.find("maintainer").get("email"),
    license=manifest.findtext("license"),
    packages=find_packages(include=[name, f"{name}.*"]),
    ext_modules=kernels["extensions"](),
    cmdclass={"build_ext": kernels["BuildKernels"]},
    package_data={"": ["*.pxd"], name: ["py.typed", "simulation/scenarios/*.yaml"]},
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
        "pillow",
        "pyyaml>=5.4",
        "rosbags>=0.10.10",  # to write MCAP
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
        "apriltag": ["pupil-apriltags"],  # the AprilTag library, for the layouts of AprilTag 3
        "test": [
            "cython>=0.29.28",
            "evo",
            "hypothesis",
            "pupil-apriltags",
            "pytest",
            "pytest-xdist",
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
