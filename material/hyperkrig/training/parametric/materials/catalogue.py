"""The list of material families that the parametric prior averages over, and the inputs that they need."""

from dataclasses import replace

from hyperkrig.mechanics.polynomials import Polynomial
from hyperkrig.mechanics.symmetry import Cubic, Symmetry
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.inputs import Extras, Inputs
from hyperkrig.training import blends, constants
from hyperkrig.training.parametric.energy_terms import MaterialFamily, TestedRange, scaled
from hyperkrig.training.parametric.materials import fibres, foams, rubbers


def inputs_for(symmetry: Symmetry, porous: bool, strain: float, pair: list[Array]) -> Inputs:
    """Return the symmetry's inputs, with the blends that the terms need and a `pair` of fibre tensors."""
    own = Inputs(symmetry)
    if porous and isinstance(symmetry, Cubic):
        extra, pair = foams.HILL[:1] + fibres.WALLS, fibres.BENT_DIAGONALS
    elif porous:
        extra = foams.BLENDS + (fibres.WALLS if own.fibres else [])
    else:
        extra = rubbers.needed_blends(strain, bool(own.fibres)) + couplings(own)
    return Inputs(symmetry, Extras.of(pair, extra))


def couplings(inputs: Inputs) -> list[Polynomial]:
    """Return the blends for Fung's law in strains, in which fibres and matrix stiffen each other."""
    axes = [j for j in inputs.fibres if j in inputs.isochoric and inputs.orbit(j) == [j]]
    return [*map(blends.fung, axes), blends.green()] if axes else []


def families(tested: TestedRange) -> list[MaterialFamily]:
    """Return every family that suits the tests' range, with the usual one first.

    The matrix is a foam, or else a rubber, which gets volumetric terms if it is compressible. If the
    symmetry has fibres, each matrix is combined with each arrangement of them.
    """
    matrices = (foams if tested.porous else rubbers).families(tested)
    if tested.is_lattice:
        matrices = [
            MaterialFamily("lattice", 1.0, scaled(matrices[0].terms, constants.LATTICE_MATRIX))
        ]
    elif tested.inputs.fibres:
        # A test along the fibres leaves open whether the matrix bears much of the load or little.
        soft = scaled(matrices[0].terms, constants.MINOR)
        matrices.append(MaterialFamily(f"soft {matrices[0].name}", 1.0, soft))
        if coupled := [] if tested.porous else couplings(tested.inputs):
            terms = (
                t for j in map(tested.input_of, coupled) for t in rubbers.exponentials(tested, j)
            )
            terms_of_all = soft + scaled(terms, 1 / len(coupled))
            matrices.append(MaterialFamily("Fung in strains", constants.FUNG_FAMILY, terms_of_all))
    if not tested.incompressible and not tested.porous:
        matrices = [
            replace(m, terms=m.terms + foams.bulk(tested, constants.CELLS)) for m in matrices
        ]
    if not tested.inputs.fibres:
        return matrices
    return [matrix.reinforced(own) for own in fibres.families(tested) for matrix in matrices]
