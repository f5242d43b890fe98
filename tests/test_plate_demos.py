"""The demos of the twisted plate, at a small size."""

import pytest

import large_plate
import twisted_plate
import twisted_plate_study

pytestmark = pytest.mark.filterwarnings("ignore:.*beam elements, on")


def test_twisted_plate(tmp_path):
    found = twisted_plate.main(steps=25, out=tmp_path)
    (twist, moment), (bare_twist, bare_moment) = found["with fibers"], found["without fibers"]
    assert 1.3 < twist <= bare_twist < 1.8
    assert moment > bare_moment > 0
    assert (tmp_path / "twisted_plate.pvd").read_text().count("timestep") >= 26
    assert (tmp_path / "twisted_plate.png").stat().st_size > 20_000


def test_study(tmp_path):
    found = twisted_plate_study.main(cells=(4, 12, 1), steps=20, out=tmp_path)
    energy = found["energy"]
    assert found["with fibers"][0] < 2
    assert found["with fibers"][1] > found["without fibers"][1]
    assert energy["bending"][0] + energy["torsion"][0] > energy["tension"][0]
    assert energy["tension"][12] > energy["bending"][12]
    for key, value in twisted_plate_study.PAPER.items():
        assert value / 3 < found["stress"][key] < 3 * value


def test_large_plate_balances(tmp_path):
    near, far = large_plate.main(tiles=(1, 2, 1), steps=10, out=tmp_path)
    assert far > 0
    assert near == pytest.approx(-far, rel=1e-4)
