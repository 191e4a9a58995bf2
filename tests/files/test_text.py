import numpy as np
import pytest

from recon import ReconError
from recon.files import read_picture

PLAIN = "0.5,1,0\n2,4.25,-0.01\n"
FORMS = {
    "commas": PLAIN.encode(),
    "commas and spaces": PLAIN.replace(",", ", ").encode(),
    "spaces": PLAIN.replace(",", "   ").encode(),
    "tabs": PLAIN.replace(",", "\t").encode(),
    "semicolons with decimal commas": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "spaces with decimal commas": PLAIN.replace(",", " ").replace(".", ",").encode(),
    "quoted decimal commas": b'"0,5",1,0\n2,"4,25","-0,01"\n',
    "BOM and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-le"),
    "a title": f"PSF mesurée, bille 2\n\n{PLAIN}".encode("cp1252"),
    "a header and empty cells": b"a,b,c,\n0.5,1,0,\n,,,\n2,4.25,-1E-2,\n",
    "a comment and a typographic minus": "# psf\n1/2 1 0\n2 4.25 \u22120.01".encode(),
    "Python": b"[[0.5, 1, 0],\n [2, 4.25, -0.01]]",
    "MATLAB": b"[0.5 1 0; 2 4.25 -0.01]",
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_way_of_typing_gives_the_same_matrix(tmp_path, content):
    (tmp_path / "k.csv").write_bytes(content)
    assert np.array_equal(read_picture(tmp_path / "k.csv", allow_text=True).pixels, [[0.5, 1, 0], [2, 4.25, -0.01]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,1\n2,4\n", "line 2, a value is missing"),
        ("1,2,l\n2,4,2\n", "line 1, 'l' is not a number"),
        ("0,1,2\n1,2,1\n2,4,2\n1,2,1\n", "column numbers"),
        ("1;1,200\n5;2,400\n", "decimal or a thousand"),
        ("#DIV/0!,2,1\n2,4,2\n", "line 1, '#DIV/0!' is not a number"),
        ("no numbers here", "no rows of numbers"),
    ],
)
def test_doubtful_text_is_refused(tmp_path, content, message):
    (tmp_path / "k.txt").write_text(content)
    with pytest.raises(ReconError, match=f"k.txt.*{message}"):
        read_picture(tmp_path / "k.txt", allow_text=True)
