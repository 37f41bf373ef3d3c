"""Writing an isotropic material as Abaqus's UHYPER."""

from collections.abc import Sequence

from hyperkrig.exporting.source import fortran
from hyperkrig.exporting.source.domain_check import DomainCheck
from hyperkrig.exporting.source.routines import by_invariants
from hyperkrig.symbolic.description import Description

_UHYPER = """\
subroutine uhyper(bi1, bi2, aj, u, ui1, ui2, ui3, temp, noel, cmname, incmpflag, numstatev, \
statev, numfieldv, fieldv, fieldvinc, numprops, props)
  implicit none
  character(80) cmname
  integer noel, incmpflag, numstatev, numfieldv, numprops
  double precision bi1, bi2, aj, u(2), ui1(3), ui2(6), ui3(6), temp, statev(*), fieldv(*), \
fieldvinc(*), props(*)
  double precision x(3), y(17), hk_outside
{guard}
  x = (/ bi1, bi2, aj /)
  if (incmpflag /= 0) x(3) = 1d0
  call hk_response(x, y)
  u = y(1:2)
  ui1 = y(3:5)
  ui2 = y(6:11)
  ui3 = y(12:17)
  if (numstatev >= 1) statev(1) = {outside}
end subroutine"""

_GUARD = """\
  if (incmpflag == 0) then
    call hk_refuse('it has no bulk modulus. Set TYPE=INCOMPRESSIBLE.')
  end if"""
"""The statements that stop a job which uses an incompressible material as a compressible one."""


def source(
    description: Description,
    check: DomainCheck | None,
    header: Sequence[str],
    incompressible: bool,
    free_form: bool,
) -> str:
    """Return the file's text. `header` holds the paragraphs that its opening comment starts with."""
    kind = "INCOMPRESSIBLE" if incompressible else "COMPRESSIBLE"
    usage = [
        "A UHYPER for Abaqus/Standard, in steps with NLGEOM=YES. It follows Abaqus's documentation, "
        "but was never run in Abaqus. Give this file as user=, with:",
        "",
        "  *MATERIAL, NAME=LEARNED",
        f"  *HYPERELASTIC, USER, TYPE={kind}",
        "  *DEPVAR",
        "  1",
        "",
        "*DEPVAR is optional. SDV1 is then 1 where the state is outside the data, and 0 near them.",
    ]
    if incompressible:
        usage.append("Solid elements must be hybrid, such as C3D8H, except in plane stress.")
    guard = _GUARD if incompressible else ""
    entry = _UHYPER.format(guard=guard, outside="hk_outside(x)" if check else "0d0")
    routines = [by_invariants(description, incompressible)]
    return fortran.source([*header, "", *usage], entry, routines, check, free_form)
