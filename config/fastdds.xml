<?xml version="1.0" encoding="UTF-8"?>
<!--
  Room for large images. Fast DDS's own shared memory segment, 0.5 MB, is smaller than one frame,
  so a best-effort camera overwrites a frame before it is read.

  The nodes use this file unless you have set a profile. The segment is the sender's, so start a
  best-effort camera driver with FASTRTPS_DEFAULT_PROFILES_FILE (from Kilted on,
  FASTDDS_DEFAULT_PROFILES_FILE) set to this file's path.
-->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <transport_descriptors>
      <transport_descriptor>
        <transport_id>large_shared_memory</transport_id>
        <type>SHM</type>
        <maxMessageSize>8388608</maxMessageSize>
        <segment_size>33554432</segment_size>
      </transport_descriptor>
    </transport_descriptors>
    <participant profile_name="large_images" is_default_profile="true">
      <rtps>
        <!-- Beside the built-in transports, so that discovery and UDP stay as ROS sets them. -->
        <userTransports>
          <transport_id>large_shared_memory</transport_id>
        </userTransports>
        <useBuiltinTransports>true</useBuiltinTransports>
      </rtps>
    </participant>
  </profiles>
</dds>
