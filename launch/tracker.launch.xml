<?xml version="1.0"?>
<!-- ros2 launch dq_ukf_tracker tracker.launch.xml image:=/camera/image_raw family:=tag36h11 size:=0.16 -->
<launch>
  <arg name="image" default="image" description="Image topic, raw or compressed"/>
  <arg name="images" default="" description="In place of image: several cameras' topics, with commas between"/>
  <arg name="camera_info" default="camera_info" description="Camera info topic; if left alone, the one beside the image topic"/>
  <arg name="odom" default="odom" description="Odometry topic; the tracker also works without"/>
  <arg name="odom_frame" default="" description="Without that topic: the frame from which TF to the camera is the odometry, such as an arm's base"/>
  <arg name="family" default="" description="With size: track every marker of this family, such as tag36h11"/>
  <arg name="size" default="" description="Edge of the markers' black square, in metres"/>
  <arg name="inverted" default="" description="true if the markers are white on black"/>
  <arg name="border_bits" default="" description="Width of the markers' border, in bits; Kalibr's have 2"/>
  <arg name="targets" default="" description="Targets file"/>
  <arg name="localize_on" default="" description="The static target that is the robot's map"/>
  <arg name="camera" default="" description="Calibration file, for a driver that publishes no camera info"/>
  <arg name="frame_prefix" default="" description="Put before each target's TF frame, to keep two cameras apart"/>
  <arg name="params" default="$(find-pkg-share dq_ukf_tracker)/config/tracker.yaml" description="Parameter file; the arguments above override it"/>
  <arg name="namespace" default="" description="Namespace of the nodes"/>
  <arg name="use_sim_time" default="false" description="Take the time from /clock"/>
  <arg name="baseline" default="false" description="Also run pnp_node on the same inputs"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="rviz_frame" default="odom" description="RViz's fixed frame; without odometry, give the images' frame"/>
  <arg name="rviz_config" default="$(find-pkg-share dq_ukf_tracker)/config/tracker.rviz" description="RViz's displays and view"/>

  <!--
    Each node is given everything itself: set_remap and set_parameter would leak out of the group
    into a launch file that includes this one and has any of its own. An override outranks every
    section of the parameter file, and an empty one leaves the file's value. The node opens that
    file itself and stops if it cannot, where launch would warn and go on without it.
  -->
  <group>
    <let name="sim_time" value=""/>
    <let name="sim_time" value="true" if="$(var use_sim_time)"/>
    <node pkg="dq_ukf_tracker" exec="tracker_node" namespace="$(var namespace)" output="screen"
          ros_args="--params-file $(var params)"
          args="--override family=$(var family) --override size=$(var size)
                --override inverted=$(var inverted) --override border_bits=$(var border_bits)
                --override targets_file=$(var targets) --override camera_file=$(var camera)
                --override images=$(var images) --override localize_on=$(var localize_on)
                --override odom_frame=$(var odom_frame)
                --override frame_prefix=$(var frame_prefix) --override use_sim_time=$(var sim_time)">
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="odom" to="$(var odom)"/>
    </node>
    <node pkg="dq_ukf_tracker" exec="pnp_node" namespace="$(var namespace)" output="screen" if="$(var baseline)"
          ros_args="--params-file $(var params)"
          args="--override family=$(var family) --override size=$(var size)
                --override inverted=$(var inverted) --override border_bits=$(var border_bits)
                --override targets_file=$(var targets) --override camera_file=$(var camera)
                --override images=$(var images) --override localize_on=$(var localize_on)
                --override odom_frame=$(var odom_frame)
                --override frame_prefix=pnp_$(var frame_prefix) --override use_sim_time=$(var sim_time)">
      <remap from="image" to="$(var image)"/>
      <remap from="camera_info" to="$(var camera_info)"/>
      <remap from="odom" to="$(var odom)"/>
    </node>
  </group>

  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
        args="-d $(var rviz_config) -f $(var rviz_frame)">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
