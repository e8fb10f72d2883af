#!/usr/bin/env bash
# Make a venv with the package and its tests' needs. Once that is done, it only compiles the kernels
# that have changed, offline.
# Usage: scripts/setup.sh KIND VENV
#   newest   the newest libraries, and ROS 2 Kilted from wheels
#   sourced  the ROS 2 that is sourced, with the system's NumPy and OpenCV
#   jazzy    Python, NumPy, SciPy, OpenCV and Cython as on Jazzy, and ROS 2 Jazzy from wheels
#   humble   Python, NumPy, SciPy, OpenCV and Cython as on Humble; no ROS
set -euo pipefail
cd "$(dirname "$0")/.."
kind=$1 venv=$2
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE # another venv's mark would stop this one finding its libraries

compile_kernels() {
  "$venv/bin/python" setup.py --quiet build_ext --inplace
}

recipe="$kind $PWD $(cat setup.py scripts/setup.sh scripts/make_messages.sh | cksum)"
if [ "$(cat "$venv/.recipe" 2>/dev/null)" = "$recipe" ]; then
  compile_kernels
  exit
fi

fail() {
  echo "setup: $*" >&2
  exit 1
}

# The first of these versions that runs: from PATH, else from pyenv.
find_python() {
  local version python
  for version in "$@"; do
    for python in python3 "python$version" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python; do
      if [[ $("$python" --version 2>/dev/null) == "Python $version".* ]]; then
        echo "$python"
        return
      fi
    done
  done
  fail "found no Python $* on PATH or in pyenv; install one"
}

# The Debian packages that this Python lacks for compiling the kernels.
missing_tools() {
  local compiler=${CC:-gcc}
  command -v "${compiler%% *}" >/dev/null || echo build-essential
  "$1" -c 'import os, sys, sysconfig
if not os.path.exists(sysconfig.get_config_var("INCLUDEPY") + "/Python.h"):
    print("python3.%d-dev" % sys.version_info.minor)'
}

# Root, as in a container, gets them. Anyone else is told the command, and is asked no password.
require_tools() {
  local missing
  missing=$(missing_tools "$1" | xargs)
  if [ -n "$missing" ] && [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    echo "Installing $missing, to compile the kernels."
    { apt-get update -qq && apt-get install -y -qq $missing; } || true
    missing=$(missing_tools "$1" | xargs)
  fi
  [ -z "$missing" ] ||
    fail "the kernels need a C compiler and Python's headers; on Ubuntu or Debian, sudo apt install $missing"
}

make_venv() {
  require_tools "$1"
  [ ! -e "$venv" ] || [ -f "$venv/pyvenv.cfg" ] || fail "$venv exists and is no venv; move it away"
  "$@" --clear "$venv" || fail "cannot make a venv; on Ubuntu or Debian, apt install python3-venv"
}

install() {
  "$venv/bin/python" -m pip install --quiet "$@"
}

# pip's own build environment would bring the newest Cython.
install_with_cython() {
  install "cython==$1" 'setuptools>=64' wheel
  install --no-build-isolation "${@:2}"
}

# The wheels leave out tf2_msgs, and several needs of the tools that generate it.
add_tf2_msgs() {
  local wheels=$1
  shift
  install cmake catkin_pkg "$@" "$wheels"-ament-package "$wheels"-rosidl-{core,default}-generators \
    "$wheels"-ament-cmake{,-python,-ros,-include-directories}
  scripts/make_messages.sh "$venv" tf2_msgs >"$venv/tf2_msgs.log" 2>&1 ||
    echo "setup: TF is off, as tf2_msgs did not build ($venv/tf2_msgs.log)." \
      "For TF, install g++, delete $venv and set up again." >&2
}

echo "Setting up $venv ($kind). This takes a few minutes, once."
case $kind in
newest)
  python=$(find_python 3.1{4,3,2,1,0})
  [[ $(python3 --version 2>/dev/null) =~ ^Python\ 3\.1[0-4]\. ]] && python=python3
  make_venv "$python" -m venv
  install --editable '.[ros,test,check]'
  add_tf2_msgs ros ros-ament-cmake-ros-core
  ;;
sourced)
  make_venv python3 -m venv --system-site-packages
  # pip may not know of apt's OpenCV, and a newer NumPy would break the distribution's modules.
  numpy=$(python3 -c 'import numpy; print(numpy.__version__)')
  opencv=$(python3 -c 'import cv2; cv2.aruco' 2>/dev/null || echo opencv-contrib-python-headless)
  install --no-deps --editable .
  install "numpy==$numpy" $opencv matplotlib pyyaml rosbags scipy tqdm \
    lz4 "backports.zstd; python_version < '3.14'" cython setuptools wheel \
    evo hypothesis pypdfium2 pytest pytest-xdist pytransform3d
  ;;
jazzy)
  python=$(find_python 3.12)
  make_venv "$python" -m venv
  install_with_cython 3.0.8 --editable '.[test]' numpy==1.26.4 scipy==1.11.4 \
    opencv-contrib-python-headless==4.6.0.66 'ros-jazzy-rclpy[fastrtps]' ros-jazzy-std-srvs \
    ros-jazzy-{diagnostic,geometry,nav,sensor,visualization}-msgs
  add_tf2_msgs ros-jazzy ros-jazzy-ament-cmake-{gmock,gtest,pytest} ros-jazzy-python-cmake-module
  # Only here, which is enough for CI to test ~/detections, and spares a first setup the time.
  scripts/make_messages.sh "$venv" apriltag_msgs >"$venv/apriltag_msgs.log" 2>&1 ||
    fail "apriltag_msgs did not build ($venv/apriltag_msgs.log)"
  ;;
humble)
  python=$(find_python 3.10)
  make_venv "$python" -m venv
  install_with_cython 0.29.28 --editable '.[test]' numpy==1.21.5 scipy==1.8.0 \
    opencv-contrib-python-headless==4.5.4.60
  ;;
*) fail "unknown kind $kind; the kinds are newest, sourced, jazzy and humble" ;;
esac
echo "$recipe" >"$venv/.recipe"
compile_kernels
