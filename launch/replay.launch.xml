<?xml version="1.0"?>
<!--
  The tracker on a bag, under simulated time. It takes every argument of tracker.launch.xml too:
  ros2 launch dq_ukf_tracker replay.launch.xml bag:=my_bag image:=/camera/image_raw family:=tag36h11 size:=0.16
-->
<launch>
  <arg name="bag" description="The bag to play"/>
  <arg name="rate" default="1.0" description="Speed of playback"/>
  <arg name="loop" default="false" description="Play the bag again and again"/>

  <group>
    <include file="$(find-pkg-share dq_ukf_tracker)/launch/tracker.launch.xml">
      <arg name="use_sim_time" value="true"/>
    </include>
  </group>

  <group>
    <!-- The player sends the large images, so it needs the profile, unless you have set your own. -->
    <let name="yours" value="$(env FASTRTPS_DEFAULT_PROFILES_FILE '')$(env FASTDDS_DEFAULT_PROFILES_FILE '')$(env FASTDDS_BUILTIN_TRANSPORTS '')"/>
    <set_env name="FASTRTPS_DEFAULT_PROFILES_FILE" value="$(find-pkg-share dq_ukf_tracker)/config/fastdds.xml" if="$(eval '\'$(var yours)\' == \'\'')"/>
    <!-- The delay lets the tracker start and connect before the first frame. -->
    <let name="delay" value="3"/>
    <executable cmd="ros2 bag play $(var bag) --clock --rate $(var rate) --delay $(var delay)" output="screen" unless="$(var loop)"/>
    <executable cmd="ros2 bag play $(var bag) --clock --rate $(var rate) --delay $(var delay) --loop" output="screen" if="$(var loop)"/>
  </group>
</launch>
