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
    "Python on one line": b"[[0.5, 1, 0], [2, 4.25, -0.01]]",
    "NumPy's repr": b"array([[ 0.5 ,  1.  ,\n  0.  ],\n       [ 2.  ,  4.25, -0.01]], dtype=float32)",
    "NumPy's print": b"[[ 0.5   1.    0.  ]\n [ 2.    4.25 -0.01]]",
    "pandas": b",0,1,2\n0,0.5,1.0,0.0\n1,2.0,4.25,-0.01\n",
    "pandas with names": b",left,mid,right\ntop,0.5,1.0,0.0\nlow,2.0,4.25,-0.01\n",
    "pandas's print": b"     0     1     2\n0  0.5  1.00  0.00\n1  2.0  4.25 -0.01",
    "R's write.csv": b'"","V1","V2","V3"\n"1",0.5,1,0\n"2",2,4.25,-0.01\n',
    "R's write.csv2": b'"";"V1";"V2";"V3"\n"1";0,5;1;0\n"2";2;4,25;-0,01\n',
    "R's write.table": b'"V1" "V2" "V3"\n"1" 0.5 1 0\n"2" 2 4.25 -0.01\n',
    "R's print": b"     [,1] [,2]  [,3]\n[1,]  0.5 1.00  0.00\n[2,]  2.0 4.25 -0.01",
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
        ("0,1,2,3,4\n.1,.2,.3,.2,.1\n.1,.4,.9,.4,.1\n.1,.2,.3,.2,.1\n", "column numbers"),
        ("0,1.0,2.0,1.0\n1,2.0,4.0,2.0\n2,1.0,2.0,1.0\n", "row numbers"),
        ("row,a,b,c\n1,1,2,1\n2,2,4,2\n3,1,2,1\n", "row numbers"),
        ("[[[1, 2], [3, 4]], [[5, 6], [7, 8]]]", "three or more axes"),
        ("1;1,200\n5;2,400\n", "decimal or a thousand"),
        ("#DIV/0!,2,1\n2,4,2\n", "line 1, '#DIV/0!' is not a number"),
        ("no numbers here", "no rows of numbers"),
    ],
)
def test_doubtful_text_is_refused(tmp_path, content, message):
    (tmp_path / "k.txt").write_text(content)
    with pytest.raises(ReconError, match=f"k.txt.*{message}"):
        read_picture(tmp_path / "k.txt", allow_text=True)


@pytest.mark.parametrize(
    "kernel", [[[1, 2, 3], [4, 5, 6], [7, 8, 9]], [[0, 1, 2], [-1, 0, 1], [-2, -1, 0]], [[1, 2, 3]]]
)
def test_a_kernel_that_counts_is_still_a_kernel(tmp_path, kernel):
    np.savetxt(tmp_path / "k.csv", kernel, "%d", ",")
    assert read_picture(tmp_path / "k.csv", allow_text=True).pixels.tolist() == kernel
