import pytest
from support import cli, strict_json, write


def test_table():
    write("wet side,other\n" + "1,5\n0,5\n" * 100, "x.csv")
    write("stay,go\n" + "10,4\n0,4\n" * 100, "c.csv")
    result = strict_json(
        cli("table", "--inputs", "x.csv", "--costs", "c.csv", "--learn", "wet side", "--json").stdout
    )
    assert (result["prior_action"], result["vopi"]["value"]) == ("go", pytest.approx(2))
    assert result["measurements"]["wet side"]["voi"]["value"] == pytest.approx(2)
