"""What a function's own code names and assigns, as Python 3.11 compiles it.

Fingerprints rest on this. Later versions inline comprehensions, which 3.11 compiles as functions of their
own, and merge instructions. `inspect.getclosurevars` has changed too.
"""

import dis
import inspect
import types
from typing import Any, NamedTuple


class Usage(NamedTuple):
    variables: dict[str, Any]  # the globals that it names, and what it closes over
    names: set[str]  # of globals and attributes
    assigned: set[str]
    operations: set[str]


def usage(function: types.FunctionType) -> Usage:
    """The same under every version of Python."""
    code = function.__code__
    inlined = [item for item in dis.get_instructions(code) if item.opname == "LOAD_FAST_AND_CLEAR"]
    loop_variables = {item.argval for item in inlined}
    names_within, names, assigned, operations = set[str](), set[str](), set[str](), set[str]()
    is_within = False
    for instruction in dis.get_instructions(code):
        was_within, is_within = is_within, any(_is_within(instruction, start) for start in inlined)
        if instruction.opcode in dis.hasname:
            (names_within if is_within else names).add(instruction.argval)
        if not is_within:
            operations.add(instruction.opname)
        # A comprehension ends by putting back its loop variables, which may be merged with another store.
        for position, name in enumerate(_stored_names(instruction)):
            is_inner = is_within and (name in loop_variables or not position)
            is_put_back = was_within and position and name in loop_variables
            if not (is_inner or is_put_back):
                assigned.add(name)
    names |= set(code.co_names) - names_within
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType) and constant.co_name == "__annotate__":
            names.update(constant.co_names)  # of an inner function's annotations, which 3.14 defers
    variables = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    cells = function.__closure__ or ()
    variables |= {name: cell.cell_contents for name, cell in zip(code.co_freevars, cells, strict=True)}
    return Usage(variables, names, assigned, operations)


def native_usage(function: types.FunctionType) -> Usage:
    """As this version of Python has it, and as earlier releases stored it."""
    instructions, scope = list(dis.get_instructions(function)), inspect.getclosurevars(function)
    return Usage(
        {**scope.globals, **scope.nonlocals},
        set(function.__code__.co_names),
        {instruction.argval for instruction in instructions if instruction.opname.startswith("STORE_")},
        {instruction.opname for instruction in instructions},
    )


def _stored_names(instruction: dis.Instruction) -> tuple[str, ...]:
    if not instruction.opname.startswith("STORE_"):
        return ()
    if not isinstance(instruction.argval, tuple):
        return (instruction.argval,)
    return instruction.argval[: instruction.opname.count("STORE_")]


def _is_within(instruction: dis.Instruction, start: dis.Instruction) -> bool:
    """Whether it belongs to the comprehension that begins at `start`, after its first iterable."""
    inner, outer = _span(instruction), _span(start)
    return instruction.offset >= start.offset and outer[0] <= inner[0] and inner[1] <= outer[1]


def _span(instruction: dis.Instruction) -> tuple[tuple[int, int], tuple[int, int]]:
    """The line and column at which its source begins, and those at which it ends."""
    line, end_line, column, end_column = (value or 0 for value in instruction.positions or (0, 0, 0, 0))
    return (line, column), (end_line, end_column)
