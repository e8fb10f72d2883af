# Written by dq-ukf calibrate.
# Every length rests on the markers' printed size, which a camera cannot check. It is taken to be
# right to 0.2%; measure a print with calipers.
targets:
- name: body_0
  motion: free
  markers:
  - id: 0
    family: tag36h11
    size: 0.1
    position: [0.0, -5.955700410381799e-23, 4.235164736271502e-22]
    orientation: [0.0, 0.0, 0.0, 1.0]
  - id: 1
    family: tag36h11
    size: 0.1
    position: [0.14999661727306388, 4.57171226641632e-08, 1.9084270955780898e-06]
    orientation: [-3.188982701025336e-05, -5.643995789286368e-05, 1.2555761336349778e-05, 0.9999999978199615]
  - id: 2
    family: tag36h11
    size: 0.1
    position: [1.1616586020057888e-06, 0.1499979943253975, -9.119756205193911e-06]
    orientation: [4.8128063348453135e-05, -3.481435758678253e-05, -2.2993066276534616e-05, 0.9999999979714845]
  - id: 3
    family: tag36h11
    size: 0.1
    position: [0.1499973465508661, 0.150000178033297, -6.622934907952519e-06]
    orientation: [-8.814865663678973e-05, -9.385718908913287e-05, 7.355601316341253e-06, 0.9999999916832687]
