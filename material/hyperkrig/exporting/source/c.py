"""Writing a material as one C99 file."""

import textwrap
from collections.abc import Iterable, Sequence

from hyperkrig.exporting.comments import comment
from hyperkrig.exporting.source.domain_check import DomainCheck
from hyperkrig.exporting.source.listing import Language, Listing
from hyperkrig.exporting.source.routines import TracedMaterial, fibre_check, own_fibres
from hyperkrig.exporting.source.tracing import Routine

_C = Language(repr, "{}[{}]", {name: f"hk_{name}" for name in ("max", "min", "find")})

_SIGNATURE = """\
size_t hyperkrig_evaluate(size_t n, const double *C,
    const double *fibres, double *energy, double *S, double *D,
    int *inside)"""
_STEP_SIGNATURE = """\
size_t hyperkrig_step(size_t n, const double *C,
    const double *fibres, double dt, const double *state,
    double *energy, double *S, double *D, double *new_state,
    double *dissipated, int *inside)"""

_HELPERS = {
    "hk_max": "static inline double hk_max(double a, double b) { return a > b ? a : b; }",
    "hk_min": "static inline double hk_min(double a, double b) { return a < b ? a : b; }",
    "hk_find": """\
/* How many of n rising edges x has reached. */
static inline int hk_find(double x, const double *edges, int n)
{
    int k = 0;
    for (; n > 1; n -= n / 2)
        k += x >= edges[k + n / 2] ? n / 2 : 0;
    return k + (x >= edges[k]);
}""",
}

_INSIDE = """\
static int hk_inside(const double *x)
{{
    double y[2 + {width}];
    hk_place(x, y);
    /* From the middle, where a neighbour is most likely. */
    const int start = (int)y[0], stop = (int)y[1];
    for (int i = start, k = (start + stop) / 2; i < stop; i++, k = k + 1 < stop ? k + 1 : start) {{
        double square = 0;
        for (int j = 0; j < {width}; j++) {{
            const double gap = y[2 + j] - hk_points[{width} * k + j];
            square += gap * gap;
        }}
        if (square < {square!r})
            return 1;
    }}
    return 0;
}}"""

_EVALUATE = """\
/* Whether a tensor is finite, symmetric and positive definite. */
static int hk_admissible(const double *c)
{{
    const double size = fabs(c[0]) + fabs(c[4]) + fabs(c[8]);
    const double skew = fabs(c[1] - c[3]) + fabs(c[2] - c[6]) + fabs(c[5] - c[7]);
    const double minor = c[0] * c[4] - c[1] * c[1], mixed = c[0] * c[5] - c[1] * c[2];
    return isfinite(size) && skew <= 1e-6 * size && c[0] > 0 && minor > 0
        && minor * (c[0] * c[8] - c[2] * c[2]) > mixed * mixed;
}}

{signature}
{{
    static const int voigt[9] = {{0, 5, 4, 5, 1, 3, 4, 3, 2}};
    const size_t count = {count};
    size_t refused = 0;
    for (size_t p = 0; p < n; p++) {{
        const double *c = C + 9 * p;
        double x[{inputs}] = {{c[0] - 1, c[4] - 1, c[8] - 1, c[5], c[2], c[1]{own}}};
        double y[{outputs}], margin;
        if (fibres)
            memcpy(x + 6, fibres + count * p, count * sizeof *x);
        hk_soundness(x + 6, &margin);
        int sound = margin > 0 && isfinite(margin) && hk_admissible(c);{read_state}
        if (inside)
            inside[p] = sound{check};
        if (sound && ({wanted})) {{
            hk_response(x, y);
            sound = isfinite(y[0] + y[1] + y[7]);
        }}
        if (!sound) {{
            refused++;
            for (int i = 0; i < {outputs}; i++)
                y[i] = NAN;
        }}{write_state}
        if (energy)
            energy[p] = y[0];
        for (int i = 0; S && i < 9; i++)
            S[9 * p + i] = y[1 + voigt[i]];
        for (int i = 0; D && i < 9; i++) {{
            const double *row = y + 7 + 6 * voigt[i];
            double *d = D + 81 * p + 9 * i;
            d[0] = row[0], d[4] = row[1], d[8] = row[2];
            d[5] = d[7] = row[3], d[2] = d[6] = row[4], d[1] = d[3] = row[5];
        }}
    }}
    return refused;
}}"""

_READ_STATE = """
        x[6 + count] = dt;
        for (size_t i = 0; i < {variables}; i++) {{
            x[7 + count + i] = state[{variables} * p + i];
            sound = sound && dt >= 0 && isfinite(x[7 + count + i]);
        }}"""
_WRITE_STATE = """
        if (dissipated)
            dissipated[p] = y[43];
        if (new_state)
            memcpy(new_state + {variables} * p, sound ? y + 44 : x + 7 + count, {variables} * sizeof *x);"""
"""The statements that a material with memory adds for each point."""


def source(
    material: TracedMaterial, check: DomainCheck | None, header: Sequence[str], incompressible: bool
) -> str:
    """Return the file's text. `header` holds the paragraphs that its opening comment starts with."""
    fibres, variables = own_fibres(material.symmetry), material.variables
    signature = _STEP_SIGNATURE if variables else _SIGNATURE
    parts = [
        _comment([*header, "", *_usage(signature, fibres, variables, incompressible)]),
        "#include <math.h>\n#include <stddef.h>\n#include <string.h>",
        f"{signature};",
    ]
    if variables:
        parts.append(f"const size_t hyperkrig_state_size = {variables};")
    routines = [material.response, fibre_check(material.symmetry)]
    functions = [_function(r) for r in routines + ([check.routine] if check else [])]
    parts += [code for name, code in _HELPERS.items() if any(name in f for f in functions)]
    parts += functions
    if check:
        parts.append(_table("hk_points", check.points.ravel().tolist()))
        parts.append(_INSIDE.format(width=check.points.shape[1], square=check.radius**2))
    parts.append(
        _EVALUATE.format(
            signature=signature,
            inputs=6 + len(fibres) + (1 + variables if variables else 0),
            outputs=material.outputs,
            wanted="energy || S || D" + (" || new_state || dissipated" if variables else ""),
            read_state=_READ_STATE.format(variables=variables) if variables else "",
            write_state=_WRITE_STATE.format(variables=variables) if variables else "",
            count=len(fibres),
            own="".join(f",\n            {x!r}" for x in fibres),
            check=" && hk_inside(x)" if check else "",
        )
    )
    return "\n\n".join(parts) + "\n"


def _usage(
    signature: str, fibres: Sequence[float], variables: int, incompressible: bool
) -> list[str]:
    """Return the paragraphs that tell how to compile and call the file."""
    shape = "[n][3], a direction" if len(fibres) == 3 else "[n][2][3], the first two axes"
    own = ", ".join(f"{x:.6g}" for x in fibres)
    of_memory = [
        "  dt      in seconds; 0 is instantaneous, and INFINITY is relaxed",
        f"  state   [n][{variables}], the internal variables at the step's start",
        f"  new_state   [n][{variables}], those at its end; may be the same array",
        "  dissipated  [n], the energy dissipated so far",
        "",
        "A state of zeros is the virgin material at rest. Keep new_state only once the step has "
        "converged. For a refused point it is the old state.",
    ]
    renamed = (
        "-Dhyperkrig_step=another_name and -Dhyperkrig_state_size=another_size. That constant, a "
        "size_t, is the number of internal variables."
        if variables
        else "-Dhyperkrig_evaluate=another_name."
    )
    bad_step = "dt is negative, the state is not finite, " if variables else ""
    lines = [
        "Compile it as C99, without -ffast-math, link with -lm, and declare:",
        "",
        *(f"  {line}" for line in f"{signature};".splitlines()),
        "",
        "  C       [n][3][3], the right Cauchy-Green tensors",
        f"  fibres  {shape} for each point, or NULL for ({own})"
        if fibres
        else "  fibres  NULL, as the material is isotropic",
        "  energy  [n], for each unit of reference volume",
        "  S       [n][3][3], the second Piola-Kirchhoff stress",
        "  D       [n][3][3][3][3], dS/dE = 2 dS/dC",
        "  inside  [n], 1 near the training data and 0 elsewhere",
        *(of_memory if variables else []),
        "",
        "Any output may be NULL. It returns the number of points that it refused and filled with "
        "NaN: C is not symmetric and positive definite, the fibres are zero or skew, "
        f"{bad_step}or the stress overflows. It is safe in threads. For several materials in one "
        f"program, compile each with {renamed}",
    ]
    if incompressible:
        lines.append(
            "The material is INCOMPRESSIBLE: this energy does not resist a change of volume, so "
            "the caller must add a pressure."
        )
    return lines


def _comment(paragraphs: Iterable[str]) -> str:
    return f"/*\n{comment(paragraphs, ' * ')}\n */"


def _table(name: str, numbers: Sequence[float]) -> str:
    rows = (", ".join(map(repr, numbers[i : i + 4])) for i in range(0, len(numbers), 4))
    return f"static const double {name}[] = {{\n    " + ",\n    ".join(rows) + "\n};"


def _function(routine: Routine) -> str:
    """Return a traced routine as a static C function."""
    listing = Listing.of(routine, _C)
    lines = [_table(name, numbers) for name, numbers in listing.tables.items()]
    lines += [
        f"const {'int' if name.startswith('k') else 'double'} {name} = {text};"
        for name, text in listing.assignments
    ]
    lines += [f"y[{i}] = {text};" for i, text in enumerate(listing.outputs)]
    body = textwrap.indent("\n".join(lines), "    ")
    unused = "" if "x[" in body else "    (void)x;\n"
    head = f"static void {routine.name}(const double *restrict x, double *restrict y)"
    return f"{_comment([routine.summary])}\n{head}\n{{\n{unused}{body}\n}}"
