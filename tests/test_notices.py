from dataclasses import replace

from support import load_study

import otvoi


def test_notices_follow_the_warnings_through_json_and_edits():
    result = otvoi.analyze(load_study(), max_calls=12)
    assert result.to_dict()["notices"] == [{"code": "budget_spent", "text": result.warnings[0]}]
    assert otvoi.Result.from_dict(result.to_dict()).notices == result.notices
    edited = replace(result, warnings=[*result.warnings, "mine"])
    assert [notice.code for notice in edited.notices] == ["budget_spent", "uncoded"]
