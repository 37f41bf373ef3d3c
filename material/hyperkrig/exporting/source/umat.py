"""Writing a material as Abaqus's UMAT."""

from collections.abc import Sequence

from hyperkrig.exporting.source import fortran
from hyperkrig.exporting.source.domain_check import DomainCheck
from hyperkrig.exporting.source.routines import TracedMaterial, fibre_check, own_fibres

_UMAT = """\
subroutine umat(stress, statev, ddsdde, sse, spd, scd, rpl, ddsddt, drplde, drpldt, stran, \
dstran, time, dtime, temp, dtemp, predef, dpred, cmname, ndi, nshr, ntens, nstatv, props, nprops, \
coords, drot, pnewdt, celent, dfgrd0, dfgrd1, noel, npt, layer, kspt, jstep, kinc)
  implicit none
  character(80) cmname
  integer ndi, nshr, ntens, nstatv, nprops, noel, npt, layer, kspt, jstep(4), kinc
  double precision stress(ntens), statev(*), ddsdde(ntens, ntens), sse, spd, scd, rpl, \
ddsddt(ntens), drplde(ntens), drpldt, stran(ntens), dstran(ntens), time(2), dtime, temp, dtemp, \
predef(1), dpred(1), props(*), coords(3), drot(3, 3), pnewdt, celent, dfgrd0(3, 3), dfgrd1(3, 3)
  double precision f(3, 3), eye(3, 3), sigma(3, 3), push(6, 6), d(6, 6), x({inputs}), y({outputs}), aj
  double precision hk_outside
  integer row(6), col(6), ours(6), a, b, i, j, k, l{declarations}
  ! The indices of each of the six components, and which of them is each of Abaqus's.
  data row / 1, 2, 3, 2, 1, 1 /, col / 1, 2, 3, 3, 3, 2 /
  data ours / 1, 2, 3, 6, 5, 4 /
  data eye / 1d0, 3*0d0, 1d0, 3*0d0, 1d0 /

  if (ndi /= 3 .or. (ntens /= 4 .and. ntens /= 6)) then
    call hk_refuse('this UMAT is not for plane stress, shells or beams. ' // \
'Use solid elements, or export to uhyper or card.')
  end if
{fibres}{read_state}
  f = dfgrd1
  aj = f(1, 1) * (f(2, 2) * f(3, 3) - f(2, 3) * f(3, 2)) \
- f(1, 2) * (f(2, 1) * f(3, 3) - f(2, 3) * f(3, 1)) \
+ f(1, 3) * (f(2, 1) * f(3, 2) - f(2, 2) * f(3, 1))
  y = 0d0
  if (aj > 0d0) then
    do a = 1, 6
      x(a) = sum(f(:, row(a)) * f(:, col(a))) - eye(row(a), col(a))
    end do
    call hk_response(x, y)
  end if
  ! Inverted, or overflowed: keep the stress, give the stiffness at rest, and ask for a smaller step.
  if (.not. (aj > 0d0 .and. sum(abs(y)) <= huge(aj))) then
    pnewdt = min(pnewdt, 0.25d0)
    if (nstatv >= 1) statev(1) = 1d0
    x(1:6) = 0d0{at_rest}
    call hk_response(x, y)
    d = reshape(y(8:43), (/ 6, 6 /))
    ddsdde = d(ours(1:ntens), ours(1:ntens))
    return
  end if

  ! push takes S to the Kirchhoff stress, in Abaqus's order.
  do a = 1, 6
    i = row(ours(a))
    j = col(ours(a))
    do b = 1, 6
      push(a, b) = f(i, row(b)) * f(j, col(b))
      if (b > 3) push(a, b) = push(a, b) + f(i, col(b)) * f(j, row(b))
    end do
    sigma(i, j) = sum(push(a, :) * y(2:7)) / aj
    sigma(j, i) = sigma(i, j)
  end do
  d = reshape(y(8:43), (/ 6, 6 /))
  d = matmul(push, matmul(d, transpose(push))) / aj
  ! The Jaumann rate of the Kirchhoff stress, over J.
  do a = 1, ntens
    i = row(ours(a))
    j = col(ours(a))
    stress(a) = sigma(i, j)
    do b = 1, ntens
      k = row(ours(b))
      l = col(ours(b))
      ddsdde(a, b) = d(a, b) + (eye(i, k) * sigma(j, l) + eye(i, l) * sigma(j, k) \
+ sigma(i, k) * eye(j, l) + sigma(i, l) * eye(j, k)) / 2d0
    end do
  end do
  sse = y(1){write_state}
  if (nstatv >= 1) statev(1) = {outside}
end subroutine"""

_FIBRES = """\
  if (nprops == 0) then
    x(7:{last}) = (/ {own} /)
  else if (nprops == {count}) then
    x(7:{last}) = props(1:{count})
    call hk_soundness(x(7:), y)
    if (.not. (y(1) > 0d0 .and. y(1) <= huge(aj))) then
      call hk_refuse('PROPS has a zero direction, or axes that are skew.')
    end if
  else
    call hk_refuse('give the directions as {count} constants, or give none.')
  end if
"""
"""The statements that take the fibres from PROPS, or else use those of training."""

_READ_STATE = """\
  if (nstatv < {depvar}) then
    call hk_refuse('it needs {depvar} state variables. Set *DEPVAR to that.')
  end if
  if (.not. (dtime >= 0d0)) call hk_refuse('DTIME is negative.')
  x({dt}) = dtime
  x({dt} + 1:) = statev(2:{depvar})
"""
_WRITE_STATE = """
  scd = y(44)
  statev(2:{depvar}) = y(45:)"""
_TURNING_AXES = """\
  ! DROT is the identity in axes that turn with the material. In fixed axes it is so only without spin.
  f = matmul(transpose(dfgrd0), dfgrd1)
  if (.not. warned .and. all(abs(drot - eye) <= 0d0) .and. any(abs(f - transpose(f)) > 1d-4)) then
    warned = .true.
    write (*, '(a)') '***WARNING in the hyperkrig material:', \
'the material turns and DROT does not, as with an', '*ORIENTATION. If so, the stress is WRONG. Remove it.'
  end if
"""
"""The statements for memory. Its tensors are stored in the fixed axes of the undeformed body."""


def source(
    material: TracedMaterial, check: DomainCheck | None, header: Sequence[str], free_form: bool
) -> str:
    """Return the file's text. `header` holds the paragraphs that its opening comment starts with."""
    own = own_fibres(material.symmetry)
    size = 6 + len(own)
    fibres = _FIBRES.format(own=", ".join(map(fortran.number, own)), count=len(own), last=size)
    entry = _UMAT.format(
        inputs=size + (1 + material.variables if material.variables else 0),
        outputs=material.outputs,
        fibres=fibres if own else "",
        outside="hk_outside(x)" if check else "0d0",
        **_memory_statements(material, size),
    )
    routines = [material.response] + ([fibre_check(material.symmetry)] if own else [])
    return fortran.source([*header, "", *_usage(material)], entry, routines, check, free_form)


def _memory_statements(material: TracedMaterial, size: int) -> dict[str, str]:
    """Return what memory adds to the UMAT, by its place. C − I and the fibres are `size` numbers."""
    parts = dict.fromkeys(("declarations", "read_state", "at_rest", "write_state"), "")
    if material.variables:
        depvar = 1 + material.variables
        parts["read_state"] = _READ_STATE.format(depvar=depvar, dt=size + 1)
        parts["at_rest"] = f"\n    x({size + 2}:) = 0d0"
        parts["write_state"] = _WRITE_STATE.format(depvar=depvar)
    if material.viscoelastic:
        parts["declarations"] = "\n  logical, save :: warned = .false."
        parts["read_state"] += _TURNING_AXES
    return parts


def _usage(material: TracedMaterial) -> list[str]:
    """Return the paragraphs that tell how to use the file in Abaqus."""
    fibres, flag = (
        own_fibres(material.symmetry),
        "1 where the state is outside the data, and 0 near them.",
    )
    lines = [
        "A UMAT for Abaqus/Standard's 3D, plane strain and axisymmetric solid elements, in steps "
        "with NLGEOM=YES. It follows Abaqus's documentation, but was never run in Abaqus. Give "
        "this file as user=, with:",
        "",
        "  *MATERIAL, NAME=LEARNED",
        f"  *USER MATERIAL, CONSTANTS={len(fibres)}",
        *(["  " + ", ".join(f"{x:.7g}" for x in fibres)] if fibres else []),
        "  *DEPVAR",
        f"  {1 + material.variables}",
        "",
        f"*DEPVAR is required. SDV1 is {flag} The others are the internal variables, which are all "
        "zero for a virgin material at rest. SENER is the stored energy, and CENER all that has "
        "been dissipated."
        if material.variables
        else f"*DEPVAR is optional. SDV1 is then {flag}",
    ]
    if material.viscoelastic:
        lines.append(
            "The time of every step, *STATIC ones too, is in SECONDS. The error is of second order "
            "in the increment and Abaqus does not control it, so limit the largest increment."
        )
    if fibres:
        what = "is the fibre" if len(fibres) == 3 else "are the first two axes"
        lines.append(
            f"The line of constants {what}, in the global axes of the undeformed body. With "
            "CONSTANTS=0 the directions are those above, from training."
        )
    if material.viscoelastic:
        lines.append(
            "Do NOT give these elements an *ORIENTATION, even if the material is isotropic. Abaqus "
            "then passes DFGRD1 in axes that turn with the material, while the internal variables "
            "and any fibres are in fixed axes. The routine prints a warning if it sees signs of that."
        )
    elif fibres:
        lines.append(
            "Do NOT give these elements an *ORIENTATION. Abaqus then passes DFGRD1 in axes that "
            "turn with the material, so the fibres would be wrong, and the routine cannot tell."
        )
    return lines
