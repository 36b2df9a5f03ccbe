"""A study that a Python file builds, named as FILE.py:NAME."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import cloudpickle

from otvoi.errors import ModelError, StudyError, brief, last_line, unknown
from otvoi.problem.study import Study
from otvoi.simulation.execution.python_file import PythonFile


def names_python_study(source: str) -> bool:
    return source.endswith(".py") or (
        source.rpartition(":")[0].endswith(".py") and not os.path.exists(source)
    )


def load_python_study(source: str) -> Study:
    """The file is run as a module, so whatever stands under `if __name__ == "__main__"` is not."""
    file, _, name = (source, "", "") if source.endswith(".py") else source.rpartition(":")
    if not name.isidentifier():
        raise StudyError(f"{source}: name the Study in that file, as in {file}:study")
    script = PythonFile.read(Path(file).absolute(), name)
    try:
        module = script.run()
    except ModelError as error:
        raise StudyError(str(error)) from None
    if not hasattr(module, name):
        studies = [key for key, value in vars(module).items() if isinstance(value, Study)]
        raise StudyError(f"{file}: {unknown('study', name, studies)}")
    study = getattr(module, name)
    if callable(study):
        try:
            study = study()
        except Exception as error:
            raise StudyError(f"{source}: {type(error).__name__}: {last_line(error)}") from None
    if not isinstance(study, Study):
        raise StudyError(f"{source} is {brief(study)}, and not a Study")
    # A worker may not find the file, or should not run it again, so its functions travel whole.
    neighbours = (sys.modules.get(Path(other).stem) for other in script.sources if other != script.path.name)
    for shipped in filter(None, (module, *neighbours)):
        cloudpickle.register_pickle_by_value(shipped)
    files = [*study.files, *(script.path.parent / other for other in script.sources)]
    text = script.sources[script.path.name].decode(errors="replace")
    return replace(study, source=text, path=study.path or script.path, files=files)
