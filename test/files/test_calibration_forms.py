"""Calibrations are read by what their keys mean, and a rough one comes with its errors."""

import json
import pickle

import numpy as np
import pytest
from point_scenes import error_of, placed
from user_files import SAVED_FORMS, save

from dq_ukf_tracker import Camera, InputError, Marker, Points, Target, Targets, Tracker
from dq_ukf_tracker.files.config.calibration import read_calibration

K = np.array([[600.5, 0, 402], [0, 601, 298], [0, 0, 1]])
D = np.array([-0.1, 0.02, 3e-4, -1e-3])
NAMED = dict(zip(("k1", "k2", "p1", "p2"), D.tolist(), strict=True))
PINHOLE = {"fx": 600.5, "fy": 601, "cx": 402, "cy": 298}


def dotted(prefix, values):
    return "".join(f"{prefix}.{key}: {value}\n" for key, value in values.items())


FORMS = {
    "euroc": (
        f"T_BS: {{cols: 4, rows: 4, data: {np.eye(4).ravel().tolist()}}}\nresolution: [800, 600]\n"
        "camera_model: pinhole\nintrinsics: [600.5, 601, 402, 298]\n"
        f"distortion_model: radial-tangential\ndistortion_coefficients: {D.tolist()}\n"
    ),
    "orb-slam 2": "%YAML:1.0\n" + dotted("Camera", PINHOLE | NAMED) + "Viewer.LineWidth:2\n",
    "orb-slam 3": (
        '%YAML:1.0\nCamera.type: "PinHole"\nCamera.width: 800\nCamera.height: 600\n'
        + dotted("Camera1", PINHOLE | NAMED)
    ),
    "vins": (
        f"model_type: PINHOLE\nprojection_parameters: {PINHOLE}\ndistortion_parameters: {NAMED}"
    ),
    "photonvision": json.dumps(
        {
            "calobjectSize": {"width": 8.0, "height": 8.0},
            "resolution": {"width": 800.0, "height": 600.0},
            "cameraIntrinsics": {"rows": 3, "cols": 3, "data": K.ravel().tolist()},
            "distCoeffs": {"rows": 1, "cols": 8, "data": [*D, 0, 0, 0, 0]},
        }
    ),
    "a script's": f"cam_mtx: {K.tolist()}\ndist_coefs: {[[*D.tolist(), 0]]}\nroi: [1, 2, 9, 9]\n",
    "nested": json.dumps({"model": "C920", "front": {"lens": PINHOLE | NAMED, "size": {}}}),
}


def check(calibration, distortion=D):
    camera = calibration.camera(800, 600)
    np.testing.assert_array_equal(camera.matrix, K)
    np.testing.assert_array_equal(camera.distortion[:4], distortion)
    return camera


@pytest.mark.parametrize("name", FORMS)
def test_each_tools_form_however_it_is_saved(tmp_path, caplog, name):
    for form in SAVED_FORMS.values():
        camera = check(read_calibration(save(tmp_path, "c", form(FORMS[name]))))
        assert (camera.model, camera.error_px) == ("plumb_bob", 0)
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        'Camera.type: "KannalaBrandt8"\n' + dotted("Camera", PINHOLE) + "k1: -0.1\nk2: 0.02\n"
        "k3: 3e-4\nk4: -1e-3\n",
        "model_type: KANNALA_BRANDT\nprojection_parameters: {k2: -0.1, k3: 0.02, k4: 3e-4,"
        " k5: -1e-3, mu: 600.5, mv: 601, u0: 402, v0: 298}\n",
    ],
)
def test_fisheye_coefficients_by_name(tmp_path, text):
    assert check(read_calibration(save(tmp_path, "c", text))).model == "equidistant"


def test_one_of_several_cameras_must_be_chosen(tmp_path):
    text = dotted("Camera1", PINHOLE | {"fx": 1}) + dotted("Camera2", PINHOLE | NAMED)
    path = save(tmp_path, "stereo.yaml", text)
    check(read_calibration(f"{path}:Camera2"))
    with pytest.raises(InputError, match="camera1, camera2; choose one"):
        read_calibration(path)
    with pytest.raises(InputError, match="no camera 'camera3'"):
        read_calibration(f"{path}:camera3")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_numpys_files_are_read_and_never_unpickled(tmp_path, write):
    path, trap = tmp_path / "c.npz", np.array([Trap(tmp_path / "sprung")])
    write(path, ret=0.3, mtx=K, dist=np.r_[D, 0][None], rvecs=trap, tvecs=np.zeros((20, 3, 1)))
    check(read_calibration(path))
    with pytest.raises(InputError, match=r"cut.npz: .*damaged"):
        read_calibration(save(tmp_path, "cut.npz", path.read_bytes()[:300]))
    write(path, mtx=trap)
    with pytest.raises(InputError, match=r"mtx is .*pickled"):
        read_calibration(path)
    with pytest.raises(InputError, match="pickle"):
        read_calibration(save(tmp_path, "c.pkl", pickle.dumps(trap)))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    "text",
    [
        "600.5 0 402\n0 601 298\n0 0 1\n",
        "# K\n600.5,0,402\n0,601,298\n0,0,1\n",
        "Front camera\n600,5;0;402\n0;601;298\n0;0;1\n",
        json.dumps(K.tolist()),
        f"K: {K.tolist()}",
        None,
    ],
)
def test_a_bare_matrix_will_do_with_a_warning(tmp_path, caplog, text):
    np.save(tmp_path / "k.npy", K)
    calibration = read_calibration(save(tmp_path, "k.txt", text) if text else tmp_path / "k.npy")
    assert check(calibration, 0).error_px > 1
    assert calibration.camera(800, 600, rectified=True).error_px == 0
    assert "gives no distortion" in caplog.text


@pytest.mark.parametrize("model", ["", "none", "inverse_brown_conrady"])
def test_zero_distortion_needs_no_model(tmp_path, caplog, model):
    text = f"K: {K.tolist()}\nD: [0, 0, 0, 0]\ndistortion_model: {model}"
    assert check(read_calibration(save(tmp_path, "c", text)), 0).error_px == 0
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"model_type: MEI\nprojection_parameters: {PINHOLE}", "'MEI' is not supported"),
        (f"K: {K.tolist()}\nradial_terms: [0.1, 0.2]", "'radial_terms' is not understood"),
        (f"K: {K.tolist()}\ndistortion_model: equidistant", "distortion_coefficients is missing"),
        (json.dumps(PINHOLE | {"k1": 0.1, "k2": 0, "k3": 0, "k4": 0.1}), "four distortion"),
        (json.dumps(PINHOLE | NAMED | {"s1": 0.1}), "thin-prism"),
        ("fx: 600\nfy: 600\ncx: 400", "cy is missing"),
        ("{'lensmodel': 'LENSMODEL_OPENCV8'}", "mrcal"),
        ("# CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]\n1 PINHOLE 800 600 1 2 3 4 5", "COLMAP"),
        ("MATLAB 5.0 MAT-file\0", "MATLAB"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_calibration(save(tmp_path, "c", text))


@pytest.mark.parametrize(
    ("text", "edge"),
    [("hfov=70", (799.5, 299.5)), ("VFOV=70", (399.5, -0.5)), ("dfov=70", (-0.5, -0.5))],
)
def test_a_field_of_view_reaches_the_images_edge(caplog, text, edge):
    ray = read_calibration(text).camera(800, 600).bearings(np.array(edge))
    assert np.degrees(np.arccos(ray[2])) == pytest.approx(35)
    assert "field of view" in caplog.text


def test_a_field_of_view_in_radians_is_refused():
    with pytest.raises(InputError, match=r"is 1\.2; it must be 4 to 140 degrees"):
        read_calibration("hfov=1.2")


@pytest.mark.parametrize("is_bare_matrix", [True, False])
def test_the_covariance_covers_the_lenses_that_a_rough_calibration_may_stand_for(
    tmp_path, is_bare_matrix
):
    rng, marker = np.random.default_rng(0), Marker("tag36h11", 0, 0.16)
    nominal = read_calibration("hfov=65").camera(800, 600)
    np.savetxt(tmp_path / "k.txt", nominal.matrix)
    camera = read_calibration(tmp_path / "k.txt").camera(800, 600) if is_bare_matrix else nominal
    distances = []
    for _ in range(60):
        matrix = nominal.matrix.copy()
        if not is_bare_matrix:
            matrix[:2, :2] *= rng.normal(1, 0.05)
            matrix[:2, 2] += rng.normal(0, 12, 2)
        lens = Camera(800, 600, matrix, [rng.normal(0, 0.12)])
        place = np.r_[rng.uniform(-0.5, 0.5), rng.uniform(-0.35, 0.35), 1] * rng.uniform(0.6, 1.5)
        pose = placed(rng.normal(0, 0.3, 3), place)
        pose = pose @ placed((np.pi, 0, 0))
        pixels = lens.project(marker.corners @ pose[:3, :3].T + pose[:3, 3])
        tracker = Tracker(Targets((Target("tag", (marker,)),)))
        (estimate,) = tracker.track_points(0.0, {"tag": Points(np.arange(4), pixels)}, camera)
        error = error_of(estimate, pose)[:3]
        distances.append(error @ np.linalg.solve(estimate.covariance[:3, :3], error))
    assert np.mean(np.less(distances, 11.3)) > 0.95  # the 99% ellipsoid
    assert np.mean(distances) > 0.3
