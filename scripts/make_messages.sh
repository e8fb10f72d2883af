#!/usr/bin/env bash
# Generate a message package into a venv of ROS wheels, unless it is there. Needs a C++ compiler.
# Usage: scripts/make_messages.sh VENV tf2_msgs|apriltag_msgs
set -euo pipefail

venv=$(cd "$1" && pwd) package=$2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv" CMAKE_PREFIX_PATH="$venv"

mkdir "$work/msg"
message() {
  printf '%s\n' "${@:2}" >"$work/msg/$1.msg"
}
case $package in
tf2_msgs)
  needs=geometry_msgs top=TFMessage
  message TFMessage 'geometry_msgs/TransformStamped[] transforms'
  ;;
apriltag_msgs)
  needs=std_msgs top=AprilTagDetectionArray
  message Point 'float64 '{x,y}
  message AprilTagDetection 'string family' 'int32 '{id,hamming} \
    'float32 '{goodness,decision_margin} 'Point centre' 'Point[4] corners' 'float64[9] homography'
  message AprilTagDetectionArray 'std_msgs/Header header' 'AprilTagDetection[] detections'
  ;;
*)
  echo "unknown package $package; the packages are tf2_msgs and apriltag_msgs" >&2
  exit 2
  ;;
esac

check="from $package.msg import $top; $top.__import_type_support__()"
if python -c "$check" 2>/dev/null; then
  exit
fi

cat >"$work/package.xml" <<END
<package format="3">
  <name>$package</name>
  <version>0.0.0</version>
  <description>Generated from the messages' fields.</description>
  <maintainer email="nobody@example.invalid">generated</maintainer>
  <license>Apache-2.0</license>
  <depend>$needs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
END
cat >"$work/CMakeLists.txt" <<END
cmake_minimum_required(VERSION 3.20)
project($package)
find_package(ament_cmake REQUIRED)
find_package($needs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces($package $(cd "$work" && echo msg/*) DEPENDENCIES $needs)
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
python -c "$check"
