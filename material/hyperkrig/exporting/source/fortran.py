"""What the UMAT and UHYPER files share: traced routines, the domain check, and Fortran's source forms."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from hyperkrig.exporting.comments import comment
from hyperkrig.exporting.source.domain_check import DomainCheck
from hyperkrig.exporting.source.listing import Language, Listing
from hyperkrig.exporting.source.tracing import Routine

FREE_FORM = (".f90", ".f95", ".f03", ".f08")
"""The file suffixes that ask for free-form source."""
_PER_STATEMENT = 32
"""How many numbers one DATA statement holds, to keep within Fortran 90's 19 continuation lines."""

_FIND = """\
! How many of n rising edges x has reached.
integer function hk_find(x, edges, n)
  implicit none
  integer n, left
  double precision x, edges(0:n - 1)
  hk_find = 0
  left = n
  do while (left > 1)
    if (x >= edges(hk_find + left / 2)) hk_find = hk_find + left / 2
    left = left - left / 2
  end do
  if (x >= edges(hk_find)) hk_find = hk_find + 1
end function"""

_OUTSIDE = """\
! 0 for a state near the training data, and 1 for any other.
double precision function hk_outside(x)
  implicit none
  integer k
  double precision x(*), y(2 + {width}), points(0:{last})
{data}
  call hk_place(x, y)
  hk_outside = 0d0
  do k = {width} * nint(y(1)), {width} * (nint(y(2)) - 1), {width}
    if (sum((y(3:) - points(k:k + {width} - 1))**2) < {square}) return
  end do
  hk_outside = 1d0
end function"""

_REFUSE = """\
! Ends the job. Abaqus's XIT would keep other hosts from linking this file.
subroutine hk_refuse(text)
  implicit none
  character(*) text
  write (*, '(2a)') '***ERROR in the hyperkrig material: ', text
  stop 1
end subroutine"""


def number(x: float) -> str:
    """Return a float as a double-precision literal that loses no digits."""
    digits, _, exponent = repr(float(x)).partition("e")
    return f"{digits}d{int(exponent or 0)}"


_FORTRAN = Language(number, "{}({})", {"find": "hk_find"})


def source(
    header: Sequence[str],
    entry: str,
    routines: Iterable[Routine],
    check: DomainCheck | None,
    free_form: bool,
) -> str:
    """Return the file's text. `entry` is the routine that the host calls, with one statement a line."""
    units = [entry, _REFUSE, _FIND, *map(_subroutine, routines)]
    if check:
        points = check.points.ravel().tolist()
        search = _OUTSIDE.format(
            width=check.points.shape[1],
            last=len(points) - 1,
            data="\n".join(_data("points", points)),
            square=number(check.radius**2),
        )
        units += [_subroutine(check.routine), search]
    # No layout suits both forms once a compiler reads fixed form to column 132, as Abaqus's does.
    kind, names = ("free", "a name in .f90") if free_form else ("fixed", ".f or .for")
    form = f"{kind}-form Fortran, for {names}"
    lines = (_laid_out(line, free_form) for line in "\n\n".join(units).splitlines())
    return "\n".join([comment([*header, "", f"This is {form}."], "! "), "", *lines]) + "\n"


def _subroutine(routine: Routine) -> str:
    """Return a traced routine as a subroutine, with one statement a line."""
    listing = Listing.of(routine, _FORTRAN)
    lines = [
        f"! {routine.summary}",
        f"subroutine {routine.name}(x, y)",
        "  implicit double precision (v), integer (k)",
        "  double precision x(0:*), y(0:*)",
        *(["  integer hk_find"] if listing.tables else []),
        *(f"  double precision {name}(0:{len(t) - 1})" for name, t in listing.tables.items()),
        *(line for name, table in listing.tables.items() for line in _data(name, table)),
        *(f"  {name} = {text}" for name, text in listing.assignments),
        *(f"  y({i}) = {text}" for i, text in enumerate(listing.outputs)),
        "end subroutine",
    ]
    return "\n".join(lines)


def _data(name: str, numbers: Sequence[float]) -> Iterator[str]:
    """Yield the DATA statements that fill an array."""
    for start in range(0, len(numbers), _PER_STATEMENT):
        some = numbers[start : start + _PER_STATEMENT]
        yield f"  data {name}({start}:{start + len(some) - 1}) / {', '.join(map(number, some))} /"


def _laid_out(line: str, free_form: bool) -> str:
    """Return a statement or comment, continued over lines that end within column 72.

    It breaks only at blanks outside quotes, so quoted text must be short enough for one line.
    """
    if line.lstrip().startswith("!"):
        return comment([line.lstrip(" !")], "! ")
    pieces = line.split("'")  # Every second piece is quoted. Hide its blanks from the wrapping.
    pieces[1::2] = [text.replace(" ", "\0") for text in pieces[1::2]]
    parts = textwrap.wrap("'".join(pieces), 64, break_long_words=False, break_on_hyphens=False)
    joint = " &\n      & " if free_form else "\n     &  "
    return (" " * 6 + joint.join(parts)).replace("\0", " ").rstrip()
