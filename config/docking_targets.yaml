# What the tracker is told of the simulated docking: one fixed marker.
targets:
  - name: dock
    motion: static
    markers:
      - {family: tag36h11, id: 7, size: 0.16}
