"""Spelling a traced routine as assignments in C or Fortran, with only the steps that it needs."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from hyperkrig.exporting.source.tracing import Routine

_LONGEST_INLINE = 60
"""An expression of more characters than this gets a variable, as does one that is used twice."""
_SIGNS = {"add": "+", "multiply": "*", "divide": "/"}


@dataclass(frozen=True)
class Language:
    """How a language spells numbers, array elements and functions."""

    number: Callable[[float], str]
    element: str
    """The format of an array and an index, which counts from 0."""
    functions: Mapping[str, str]
    """The function names that differ from those in a `Program`."""


@dataclass(frozen=True)
class Listing:
    """A routine's text in one language. Real variables are named v…, integers k…, and tables t…."""

    tables: dict[str, tuple[float, ...]]
    assignments: list[tuple[str, str]]
    """Each variable's name and expression, in the order of evaluation."""
    outputs: list[str]
    """The expression of each entry of y."""

    @classmethod
    def of(cls, routine: Routine, language: Language) -> "Listing":
        program, element = routine.program, language.element.format
        outputs = [program.value(y).index for y in routine.outputs]
        # Count each result's uses, backwards from the outputs. Unused steps are never written.
        uses = Counter(outputs)
        for index in reversed(range(len(program.steps))):
            if index in uses:
                uses.update(program.steps[index].arguments)

        texts: dict[int, str] = {}
        tables, assignments = {}, list[tuple[str, str]]()
        for index in sorted(uses):
            operation, arguments, number, place = program.steps[index]
            given = [texts[i] for i in arguments]
            function = language.functions.get(operation, operation)
            if operation in ("find", "entry"):
                tables[f"t{place[0]}"] = program.tables[place[0]]
            match operation:
                case "number":
                    text = f"({language.number(number)})" if number < 0 else language.number(number)
                case "input":
                    text = element("x", place[0])
                case "add" | "multiply" | "divide":
                    text = f"({given[0]} {_SIGNS[operation]} {given[1]})"
                case "inverse":
                    text = f"({language.number(1.0)} / {given[0]})"
                case "find":
                    text = f"{function}({given[0]}, t{place[0]}, {len(program.tables[place[0]])})"
                case "entry":
                    text = element(f"t{place[0]}", f"{place[1]} * {given[0]} + {place[2]}")
                case _:
                    text = f"{function}({', '.join(given)})"
            shared = uses[index] > 1 or len(text) > _LONGEST_INLINE
            if operation == "find" or (arguments and shared):
                name = f"{'k' if operation == 'find' else 'v'}{len(assignments)}"
                assignments.append((name, text))
                text = name
            texts[index] = text
        return cls(tables, assignments, [texts[index] for index in outputs])
