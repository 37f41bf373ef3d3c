"""The syntax of a deck: its keywords with their parameters and data lines, across included files."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import hyperkrig as hk
from hyperkrig_fem.meshing.formats.text import decoded, without_byte_order_mark

_PARAMETERS = {
    "include": "input",
    "part": "name",
    "assembly": "name",
    "instance": "name part instance library",
    "system": "",
    "node": "nset system input",
    "element": "type elset input",
    "nset": "nset elset generate instance internal unsorted input",
    "elset": "elset generate instance internal unsorted input",
    "surface": "name type combine crop internal trim property definition filletradius maxratio "
    "nooffset nothick scalethick regiontype input",
}
"""The known parameters of each keyword that defines the mesh. Any other might change it, so is refused."""
GENERATORS = (
    "ngen nfill ncopy nmap elgen elcopy imperfection adjust import modelchange "
    "symmetricmodelgeneration"
).split()
"""The keywords that generate or alter nodes and elements. They are refused."""
CONSTRAINTS = "tie equation mpc rigidbody embeddedelement".split()
"""The keywords that tie nodes together. They are refused if they act within the body."""
_OTHERS = "endpart endinstance endassembly end solidsection step endstep heading preprint".split()
_KNOWN = [*_PARAMETERS, *GENERATORS, *CONSTRAINTS, *_OTHERS]
"""The keywords that an abbreviation may stand for."""
_FIELD = re.compile(r'(?:^|,)((?:"[^"]*"|[^,])*)')


@dataclass
class Keyword:
    """A keyword line, with the data lines below it."""

    name: str
    """The keyword in lower case and without blanks, and spelled in full if it is a known one."""
    spelling: str
    """The keyword for messages, such as "*SOLID SECTION"."""
    options: dict[str, str]
    """The value of each parameter, or "" for one without a value."""
    place: str
    """Where it stands, for messages: its line, and its file if that is an included one."""
    lines: list[str] = field(default_factory=list)

    @property
    def rows(self) -> Iterator[list[str]]:
        """The fields of each data line. Blank fields are kept, except at the end of a line."""
        return (row for line in self.lines if (row := _fields(line.rstrip(", \t"))) != [""])

    @contextmanager
    def located_errors(self) -> Iterator[None]:
        """Turn errors in parsing this keyword into an InputError that says where it stands."""
        try:
            yield
        except hk.InputError as error:
            raise hk.InputError(f"{self.place}: {error}") from None
        except (KeyError, ValueError, IndexError) as error:
            texts = [*self.options.values(), *self.lines]
            if used := re.search(r"<\w+>", " ".join(texts)):
                reason = f"{used[0]} is a *PARAMETER, which is not evaluated; write its value"
            else:
                reason = f"it needs {error}" if isinstance(error, KeyError) else str(error)
            raise hk.InputError(f"{self.place}: *{self.name} cannot be read ({reason}).") from None


def read_keywords(path: Path) -> tuple[list[Keyword], list[Path]]:
    """Return the keywords of a deck, with includes expanded, and all the files that were read."""
    keywords: list[Keyword] = []
    files: list[Path] = []

    def read(chain: list[Path]) -> None:
        """Read the last file of a chain of includes that starts at the main deck."""
        files.append(chain[-1])
        raw = without_byte_order_mark(chain[-1].read_bytes()).rstrip(b"\x1a")
        lines = [line.strip() for line in re.split(r"\r\n?|\n", decoded(raw))]
        todo = [(n, line) for n, line in enumerate(lines, 1) if line and line[:2] != "**"][::-1]
        while todo:
            number, line = todo.pop()
            if line[0] != "*":
                if keywords:
                    keywords[-1].lines.append(line)
                continue
            while line.endswith(",") and todo and _continues(line, todo[-1][1]):
                line += todo.pop()[1]
            keyword = _keyword(line, f"{chain[-1].name + ', ' if chain[1:] else ''}line {number}")
            if keyword.name != "include":
                keywords.append(keyword)
            has_input = "input" in keyword.options and keyword.name in (*_PARAMETERS, *CONSTRAINTS)
            if keyword.name == "include" or has_input:
                with keyword.located_errors():
                    included = _find(keyword.options["input"], chain)
                read([*chain, included])

    read([path])
    return keywords, files


def number(text: str) -> float:
    """Parse a number as Fortran does. A blank field is zero."""
    return float(text.lower().replace("d", "e") or 0)


def _fields(line: str) -> list[str]:
    """Split a line at the commas that are outside quotes."""
    if '"' not in line:
        return [text.strip() for text in line.split(",")]
    return [text.strip().replace('"', "") for text in _FIELD.findall(line)]


def _normalised(text: str) -> str:
    return "".join(text.split()).lower()


def _continues(line: str, following: str) -> bool:
    """Return whether a keyword line that ends in a comma continues on the following line.

    Some programs end it with a comma even though data follow.
    """
    first = _normalised(_fields(following)[0])
    flags = ("generate", "internal", "unsorted") if "set" in line.lower() else ("internal",)
    flagged = len(first) > 2 and any(flag.startswith(first) for flag in flags)
    return following[0] != "*" and ("=" in following or flagged)


def _in_full(word: str, known: Collection[str]) -> str:
    """Expand an abbreviation of one of the known words. An unknown word is returned as it is."""
    matches = [name for name in known if name.startswith(word)]
    if word in known or not matches:
        return word
    if len(matches) > 1:
        raise hk.InputError(
            f"{word.upper()} may be short for {' or '.join(matches)}. Spell it out."
        )
    return matches[0]


def _keyword(line: str, place: str) -> Keyword:
    """Parse a keyword line."""
    spelling, *fields = _fields(line[1:])
    name = _normalised(spelling).replace("surfacedefinition", "surface")
    keyword = Keyword(name, "*" + " ".join(spelling.upper().split()), {}, place)
    with keyword.located_errors():
        if re.match(rf"({'|'.join(_KNOWN)})\b.*[=;]", spelling, re.I):
            raise hk.InputError(f"{line!r} needs commas between the keyword and its parameters.")
        keyword.name = _in_full(name, _KNOWN) if name else ""
        known = _PARAMETERS.get(keyword.name, "input elset nset pinnset tienset").split()
        for key, _, value in (text.partition("=") for text in fields if text):
            key = _normalised(key)
            if keyword.name in (*_PARAMETERS, *CONSTRAINTS):
                key = _in_full(key, known)
            if keyword.name in _PARAMETERS and key not in known:
                raise hk.InputError(
                    f"{keyword.spelling} has the parameter {key.upper()}, which is not read. "
                    "Write the deck without it."
                )
            keyword.options[key] = value.strip()
    return keyword


def _find(name: str, chain: list[Path]) -> Path:
    """Return the path of an included file, refusing a missing, ambiguous or circular one.

    Abaqus looks beside the main deck, and other programs beside the file that includes it.
    """
    tried = [file.parent / name.replace("\\", "/") for file in (chain[-1], chain[0])]
    found = {path.resolve(): path for path in tried if path.is_file()}
    if not found:
        raise hk.InputError(f"the included file {tried[0]} is missing.")
    if len(found) > 1:
        raise hk.InputError(f"{name} may be {tried[0]} or {tried[1]}. Rename one.")
    if found.keys() & {file.resolve() for file in chain}:
        raise hk.InputError("the *Include files go round in a circle.")
    return next(iter(found.values()))
