import re

import numpy as np
from PIL import Image
from skimage import data

from gpde_ops.cli import main


def test_demo(tmp_path, capsys):
    assert main(["demo", "-o", str(tmp_path / "demo.png")]) == 0
    before, after = map(float, re.findall(r"([\d.]+) %", capsys.readouterr().out))
    assert before > 55
    assert after < 5
    assert Image.open(tmp_path / "demo.png").size == (784, 256)


def test_a_photo_gets_six_labels(tmp_path):
    Image.fromarray(data.astronaut()[::4, ::4]).save(tmp_path / "photo.jpg")
    assert (
        main(
            [
                "label",
                str(tmp_path / "photo.jpg"),
                "--prototypes",
                "6",
                "-o",
                str(tmp_path / "labels.png"),
            ]
        )
        == 0
    )
    assert list(np.unique(Image.open(tmp_path / "labels.png"))) == list(range(6))
