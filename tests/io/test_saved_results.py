import json

import pytest
from support import write

import otvoi


def test_a_saved_result_loads_again(truss_folder):
    result = otvoi.load_result(truss_folder)
    assert result.to_json() + "\n" == (truss_folder / "result.json").read_text("utf-8")
    assert result.to_dataframe().iloc[0][["name", "verdict"]].tolist() == ["load_test", "not worthwhile"]
    assert "<table" in result._repr_html_()
    write(json.dumps(result.to_dict() | {"later": "key"}), "r.json")
    assert otvoi.load_result("r.json") == result


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "not valid JSON"), ('{"format": 2}', "newer otvoi"), ('{"format": 1}', "not a whole")],
)
def test_a_broken_result_is_named(text, message):
    with pytest.raises(otvoi.StudyError, match=f"r.json: .*{message}"):
        otvoi.load_result(write(text, "r.json"))
