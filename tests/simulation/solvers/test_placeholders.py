import pytest
from support import with_model

import otvoi


@pytest.mark.parametrize(("field", "fault"), [("{a:5.3f}", "over its 5 characters"), ("{a:.0f}", "rounds")])
def test_a_field_that_does_not_fit_is_refused_before_any_run(field, fault):
    with pytest.raises(otvoi.StudyError, match=f"models.plane: .*{fault}"):
        otvoi.check(with_model(f'command = ["solver", "{field}", "{{b}}"]'))
