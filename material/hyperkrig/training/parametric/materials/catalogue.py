"""The families that a material is presumed to belong to, until its data say otherwise."""

from dataclasses import replace

from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.inputs import Extras, Inputs
from hyperkrig.training import blends
from hyperkrig.training.parametric.energy_terms import Family, Scope, scaled
from hyperkrig.training.parametric.materials import fibres, foams, rubbers


def inputs_for(symmetry: Symmetry, incompressible: bool, helices: list[Array]) -> Inputs:
    """The symmetry's inputs, with the blends that the forms need and these fibre families."""
    own = Inputs(symmetry)
    axes = [j for j in own.fibres if j in own.isochoric and own.orbit(j) == [j]]
    extra = rubbers.BLENDS + ([] if incompressible else foams.BLENDS + fibres.WALLS)
    extra += [*map(blends.fung, axes), blends.green()] if axes else []
    return Inputs(symmetry, Extras.of(helices, extra))


def families(scope: Scope) -> list[Family]:
    matrices = (foams if scope.porous else rubbers).families(scope)
    if scope.inputs.fibres:
        # A test along the fibres leaves open whether the matrix bears much of the load or little.
        usual = matrices[0]
        matrices += [Family(f"soft {usual.name}", 1.0, scaled(usual.forms, 0.1))]
        if not scope.porous and (own := scope.couplings):
            coupled = (form for j in own for form in rubbers.exponentials(scope, j, 0.06))
            matrices.append(Family("Fung in strains", 0.1, (*scaled(usual.forms, 0.1), *coupled)))
    if not scope.incompressible and not scope.porous:
        matrices = [replace(m, forms=m.forms + foams.bulk(scope, 1.0)) for m in matrices]
    if not scope.inputs.fibres:
        return matrices
    return [matrix.holding(own) for own in fibres.families(scope) for matrix in matrices]
