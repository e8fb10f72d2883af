# Two unlike cameras stand over a bench, out of step. A tool passes from one's view through both
# into the other's. The world has z up.
duration: 8
rate: 20

camera:
  resolution: [640, 480]
  intrinsics: [600, 600, 320, 240]  # fx fy cx cy
  mount: {position: [0.3, 0.5, 0.5], orientation: [-0.5, 0.5, -0.5, 0.5]}

more_cameras:
  - resolution: [800, 600]
    intrinsics: [640, 640, 402.5, 297.1]
    distortion_model: equidistant
    distortion: [0.03, -0.01, 0, 0]
    mount: {position: [0.4, -0.6, 0.6], orientation: [-0.5, 0.5, -0.5, 0.5]}
    rate: 15
    phase: 0.02
    image: {noise: 4}

image: {clutter: 0.35}

targets:
  - name: tool
    markers:
      - {family: tag36h11, id: 3, size: 0.12}
    trajectory:
      waypoints:
        - {t: 0, position: [1.6, 0.9, 0.45], orientation: [0.41, -0.58, -0.58, 0.41]}
        - {t: 3, position: [1.9, 0.2, 0.6], orientation: [0.58, -0.44, -0.38, 0.57]}
        - {t: 5, position: [1.8, -0.4, 0.5], orientation: [0.5, -0.33, -0.45, 0.66]}
        - {t: 8, position: [1.5, -1, 0.65], orientation: [0.36, -0.55, -0.62, 0.43]}
