<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>dq_ukf_tracker</name>
  <version>0.1.0</version>
  <description>Pose and twist, with covariance, of fiducial-marked targets from a dual quaternion UKF.</description>
  <maintainer email="maintainers@users.noreply.dqukftracker.example">Dqukftracker maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- The kernels are compiled. rosdep has no key for a plain compiler; g++-static gives gcc and libc's headers. -->
  <build_depend>cython3</build_depend>
  <build_depend>g++-static</build_depend>
  <build_depend>python3-dev</build_depend>
  <build_depend>python3-setuptools</build_depend>

  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <!-- AprilTag 3's layouts and the detections topic. The nodes start without these. -->
  <exec_depend>apriltag</exec_depend>
  <exec_depend>apriltag_msgs</exec_depend>

  <!-- The launch files. RViz is optional, so a robot need not install it. -->
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>launch_xml</exec_depend>
  <exec_depend>ros2bag</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosbag2_storage_default_plugins</exec_depend>
  <exec_depend>rosbag2_storage_mcap</exec_depend>

  <!-- The offline commands. The nodes start without these. Bags also need rosbags, which only pip has,
       and bloom refuses a key for pip. -->
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>

  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
