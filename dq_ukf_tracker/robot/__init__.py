"""The robot's filter: its motion, its cameras' extrinsics and times, and a map's landmarks."""
