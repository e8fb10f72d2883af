# What the tracker is told of the simulated bench with two cameras: one tool.
targets:
  - name: tool
    markers:
      - {family: tag36h11, id: 3, size: 0.12}
