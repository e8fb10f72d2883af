<?xml version="1.0"?>
<!-- ros2 launch dq_ukf_tracker tracker.launch.xml image:=/camera/image_raw family:=tag36h11 size:=0.16 -->
<launch>
  <arg name="image" default="image" description="Image topic, raw or compressed"/>
  <arg name="camera_info" default="camera_info" description="Camera info topic; if left alone, the one beside the image topic"/>
  <arg name="odom" default="odom" description="Odometry topic; the tracker also works without"/>
  <arg name="family" default="" description="With size: track every marker of this family, such as tag36h11"/>
  <arg name="size" default="" description="Edge of the markers' black square, in metres"/>
  <arg name="targets" default="" description="Targets file"/>
  <arg name="camera" default="" description="Calibration file, for a driver that publishes no camera info"/>
  <arg name="params" default="$(find-pkg-share dq_ukf_tracker)/config/tracker.yaml" description="Parameter file; the arguments above override it"/>
  <arg name="namespace" default="" description="Namespace of the nodes"/>
  <arg name="use_sim_time" default="false" description="Take the time from /clock"/>
  <arg name="baseline" default="false" description="Also run pnp_node on the same inputs"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="rviz_frame" default="odom" description="RViz's fixed frame; without odometry, give the images' frame"/>

  <group>
    <set_parameters_from_file filename="$(var params)"/>
    <!-- An argument that is left out must not hide the file's value. -->
    <set_parameter name="family" value="$(var family)" if="$(eval '\'$(var family)\' != \'\'')"/>
    <set_parameter name="size" value="$(var size)" if="$(eval '\'$(var size)\' != \'\'')"/>
    <set_parameter name="targets_file" value="$(var targets)" if="$(eval '\'$(var targets)\' != \'\'')"/>
    <set_parameter name="camera_file" value="$(var camera)" if="$(eval '\'$(var camera)\' != \'\'')"/>
    <set_parameter name="use_sim_time" value="true" if="$(var use_sim_time)"/>
    <set_remap from="image" to="$(var image)"/>
    <set_remap from="camera_info" to="$(var camera_info)"/>
    <set_remap from="odom" to="$(var odom)"/>

    <node pkg="dq_ukf_tracker" exec="tracker_node" namespace="$(var namespace)" output="screen"/>
    <node pkg="dq_ukf_tracker" exec="pnp_node" namespace="$(var namespace)" output="screen" if="$(var baseline)">
      <param name="frame_prefix" value="pnp_"/>
    </node>
  </group>

  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
        args="-d $(find-pkg-share dq_ukf_tracker)/config/tracker.rviz -f $(var rviz_frame)">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
