"""The list of material families that the parametric prior averages over, and the inputs that they need."""

from dataclasses import replace

from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.inputs import Extras, Inputs
from hyperkrig.training import blends
from hyperkrig.training.parametric.energy_terms import MaterialFamily, TestedRange
from hyperkrig.training.parametric.materials import fibres, foams, rubbers


def inputs_for(symmetry: Symmetry, incompressible: bool, fibre_tensors: list[Array]) -> Inputs:
    """Return the symmetry's inputs, with the blends that the terms need and these fibre families."""
    own = Inputs(symmetry)
    axes = [j for j in own.fibres if j in own.isochoric and own.orbit(j) == [j]]
    extra = rubbers.BLENDS + ([] if incompressible else foams.BLENDS + fibres.WALLS)
    if axes:
        extra += [*map(blends.fung, axes), blends.green()]
    return Inputs(symmetry, Extras.of(fibre_tensors, extra))


def families(tested: TestedRange) -> list[MaterialFamily]:
    """Return every family that suits the tests' range, with the usual one first.

    The matrix is a foam, or else a rubber, which gets volumetric terms if it is compressible. If the
    symmetry has fibres, each matrix is combined with each arrangement of them.
    """
    matrices = (foams if tested.porous else rubbers).families(tested)
    if tested.inputs.fibres:
        # A test along the fibres leaves open whether the matrix bears much of the load or little.
        soft = rubbers.scaled(matrices[0].terms, 0.1)
        matrices.append(MaterialFamily(f"soft {matrices[0].name}", 1.0, soft))
        if not tested.porous and tested.couplings:
            coupled = (t for j in tested.couplings for t in rubbers.exponentials(tested, j, 0.06))
            matrices.append(MaterialFamily("Fung in strains", 0.1, (*soft, *coupled)))
    if not tested.incompressible and not tested.porous:
        matrices = [replace(m, terms=m.terms + foams.bulk(tested, 1.0)) for m in matrices]
    if not tested.inputs.fibres:
        return matrices
    return [matrix.reinforced(own) for own in fibres.families(tested) for matrix in matrices]
