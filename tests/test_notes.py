import ast
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import recon
from recon.notes import DOUBTS, FAILURES, REMARKS, Note, collecting, report


def test_a_note_is_its_sentence_and_survives_a_pickle_and_a_record():
    note = Note("bad_pixels", {"count": np.int64(3)}).at(channel=1)
    assert note.startswith("Channel 1: 3 pixels were hot") and json.loads(json.dumps(note)) == note
    entry = json.loads(json.dumps(note.describe()))
    assert entry == {"code": "bad_pixels", "kind": "remark", "values": {"count": 3}, "place": {"channel": 1}}
    assert pickle.loads(pickle.dumps(note)).describe() == entry


def test_each_code_is_worded_once_and_each_that_the_source_names_has_a_wording():
    codes = [*REMARKS, *DOUBTS, *FAILURES]
    trees = (ast.parse(path.read_text("utf-8")) for path in Path(recon.__file__).parent.rglob("*.py"))
    calls = [
        n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "Note"
    ]
    assert len(set(codes)) == len(codes) and len(calls) > 50
    for call in (call for call in calls if isinstance(call.args[0], ast.Constant)):
        wording = (REMARKS | DOUBTS | FAILURES)[call.args[0].value]
        if isinstance(wording, str) and all(isinstance(values, ast.Dict) for values in call.args[1:]):
            assert wording.format(**{key.value: 1 for values in call.args[1:] for key in values.keys})


def test_a_failure_is_collected_once_or_else_is_a_warning():
    with collecting() as notes:
        for reason in "ab":
            report(Note("inexact.data_step", {"reason": reason}))
    assert notes == ["A data step is inexact: a"]
    with pytest.warns(recon.ConvergenceWarning, match="did not settle"):
        report(Note("weight.hierarchical"))
