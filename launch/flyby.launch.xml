<?xml version="1.0"?>
<!-- The tracker and the PnP baseline on a simulated camera: ros2 launch dq_ukf_tracker flyby.launch.xml rviz:=true -->
<launch>
  <arg name="scenario" default="flyby" description="flyby, rough_flyby, docking, workshop, hall, two_cameras, or a scenario file together with targets"/>
  <arg name="targets" default="$(find-pkg-share dq_ukf_tracker)/config/$(var scenario)_targets.yaml" description="Targets file"/>
  <arg name="localize_on" default="$(eval '\'map\' if \'$(var scenario)\' == \'hall\' else \'\'')" description="The static target that is the robot's map"/>
  <arg name="images" default="$(eval '\'camera/image_raw,camera1/image_raw\' if \'$(var scenario)\' == \'two_cameras\' else \'\'')" description="Several cameras' topics, with commas between"/>
  <arg name="loop" default="true" description="Play the scenario again and again"/>
  <arg name="params" default="$(find-pkg-share dq_ukf_tracker)/config/tracker.yaml" description="Parameter file"/>
  <arg name="namespace" default="" description="Namespace of the nodes"/>
  <arg name="baseline" default="true" description="Also run pnp_node"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="rviz_frame" default="$(eval '\'$(var localize_on)\' or \'odom\'')" description="RViz's fixed frame"/>
  <arg name="rviz_config" default="$(find-pkg-share dq_ukf_tracker)/config/$(eval '\'flyby\' if \'$(var scenario)\'.endswith(\'flyby\') else \'hall\' if \'$(var scenario)\' == \'hall\' else \'tracker\'').rviz" description="RViz's displays and view"/>

  <node pkg="dq_ukf_tracker" exec="sim_camera_node" namespace="$(var namespace)" output="screen">
    <param name="scenario" value="$(var scenario)"/>
    <param name="loop" value="$(var loop)"/>
  </node>

  <!-- The included file sees the arguments above. -->
  <group>
    <include file="$(find-pkg-share dq_ukf_tracker)/launch/tracker.launch.xml">
      <arg name="image" value="camera/image_raw"/>
      <arg name="use_sim_time" value="true"/>
    </include>
  </group>
</launch>
