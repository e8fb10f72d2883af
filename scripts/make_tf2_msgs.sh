#!/usr/bin/env bash
# Generate tf2_msgs into a venv of ROS wheels, which lack it. Needs a C++ compiler.
# Usage: scripts/make_tf2_msgs.sh VENV
set -euo pipefail

venv=$(cd "$1" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv" CMAKE_PREFIX_PATH="$venv"

mkdir "$work/msg"
echo 'geometry_msgs/TransformStamped[] transforms' >"$work/msg/TFMessage.msg"
cat >"$work/package.xml" <<'END'
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>The message on /tf.</description>
  <maintainer email="nobody@example.invalid">generated</maintainer>
  <license>Apache-2.0</license>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
END
cat >"$work/CMakeLists.txt" <<'END'
cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
END

# The wheels' CMake files name the include folders of the machine that built them.
python_include=$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')
numpy_include=$(python -c 'import numpy; print(numpy.get_include())')
find "$venv/share" -name '*.cmake' -exec sed -i -E \
  -e "s|/opt/python/cp3[^;\"]*/numpy/_?core/include|$numpy_include|g" \
  -e "s|/opt/python/cp3[^;\"]*/include/python3[.0-9]*|$python_include|g" {} +

cmake -S "$work" -B "$work/build" -Wno-dev -DBUILD_TESTING=OFF \
  -DCMAKE_INSTALL_PREFIX="$venv" -DPython3_EXECUTABLE="$venv/bin/python"
cmake --build "$work/build" --parallel 2
cmake --install "$work/build"
python -c 'from tf2_msgs.msg import TFMessage; TFMessage.__import_type_support__()'
