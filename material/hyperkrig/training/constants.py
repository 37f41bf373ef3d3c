"""The constants of the parametric prior and of its likelihood.

The table in docs/theory.md lists them with their origins, and a test keeps the two alike.
benchmarks/constants.py sets those that are fitted to data.
"""

# The share of the stress that each mechanism gives at its median weights; see `parametric/prior.py`.
CHAINS = 0.5
"""The neo-Hookean term."""
LOCKING = 0.27
"""The locking of chains, at very large stretch."""
FILLERS = 0.055
"""The softening that fillers cause."""
TUBES = 0.21
"""Entanglements that fade with the stretch."""
AREAS = 0.045
"""Entanglements that last, through Ī2."""
MOONEY = 0.03
"""Mooney's term at small strain, in the family that has much of it."""
TISSUE = 0.6
"""A tissue's exponential, toe or Ogden terms."""
FIBRES = 0.58
"""One family of fibres in tension."""
SHEAR = 0.053
"""The shear between two material axes."""
STIFFENING = 0.03
"""The stiffening of that shear."""
STRUTS = 0.25
"""One family of fibres in compression."""
CELLS = 1.1
"""The cells of a foam, or the bulk stiffness of a solid."""
FACES = 0.027
"""A foam's resistance to changes of area, and of volume."""
PACKING = 0.1
"""Densification."""
WALLS = 0.025
"""One kind of wall of a lattice."""
BENT_STRUTS = 0.46
"""One family of a cubic lattice's bent diagonals."""
LATTICE_MATRIX = 0.01
"""The factor on a foam's shares, where it fills a cubic lattice."""
MINOR = 0.1
"""The factor on the shares of a mechanism that another outweighs."""

# The standard deviations of the logarithms of the weights.
MECHANISM_SPREAD = 0.9
"""That which the terms of one mechanism share, if it has several."""
TERM_SPREAD = 1.7
"""That of each term beside it."""
UNSEEN_SPREAD = 1.1
"""The same, for terms that one tensile curve cannot tell apart."""
MOONEY_SPREAD = 0.4
"""The same, for Mooney's term."""

# The prior probabilities of material families, over that of a network which locks by Ī1.
STRETCH_FAMILY = 0.41
"""A network that locks by its largest stretch."""
FUNG_FAMILY = 0.5
"""A tissue with exponentials."""
RARE_FAMILY = 0.28
"""A network with much of Mooney's term, or fibres that bear compression."""
OGDEN_FAMILY = 0.058
"""A tissue with one pair of Ogden exponents, or with a toe."""

# The model discrepancy, relative to the stress of the terms.
BROAD_I1 = 0.035
"""Its broad part in the slope by Ī1, for an isotropic solid."""
BROAD_MODES = 0.035
"""That in its other slopes, which tell the modes apart."""
BROAD_DIRECTED = 0.16
"""That in every slope, with fibres or pores."""
BROAD_LATTICE = 0.025
"""That for a cubic lattice, and the most that its fine part may be."""
BROAD_DECAY = 3.0
"""The power by which the broad part's variance falls with the frequency."""
FINE = 0.01
"""The median size of its fine part."""
FINE_MOST = 0.3
"""The most that this may be."""
FINE_FOAM = 0.1
"""That limit for a foam, whose lateral stretch a larger one would leave without a single value."""
FINE_DECAY = 2.0
"""The median power by which the fine part's variance falls."""
TAILS = 0.12
"""The uncertainty of a slope that can lock, at 1.3 times the data's strains."""

# The errors of tests, relative to their stress.
NOISE = 0.004
"""The median size of independent noise."""
DRIFT = 0.003
"""The median size of a test's offset, and of its specimen factor."""
DRIFT_LENGTH = 0.3
"""The share of a curve over which its offset is correlated."""
STATED = 0.3
"""The error of a mean curve, over its stated standard deviation."""
UNLABELLED_SPECIMEN = 0.007
"""The most that a test's specimen factor may scatter, unless the user labels the specimens."""
SIZE_SPREAD = 1.4
"""The standard deviation of the logarithm of each size that is fitted."""
DECAY_SPREAD = 0.7
"""The standard deviation of the fine part's power."""
ROUGH = 0.02
"""The size of every error in the first ranking of the families."""

# A new specimen.
SPECIMEN = 0.018
"""The usual scatter between specimens."""
SMALL_STRAIN = 15.0
"""The scatter of its modulus at rest, over the size of the tests' absolute errors."""
SMALL_STRAIN_MOST = 0.1
"""The most that this scatter may be."""
DEPARTURE = 1.9
"""Its further scatter, over the misfit of the terms alone."""

# Memory; see `memory/prior.py`.
NETWORK = 0.05
"""The median modulus of one network, over the equilibrium's secant shear modulus."""
ENERGY_BRANCH = 0.02
"""The median share of one energy branch."""
SPECTRUM_SPREAD = 1.4
"""The standard deviation of the logarithm of a modulus that neighbouring branches share."""
SPECTRUM_LENGTH = 2.0
"""The decades of time over which they share it."""
BRANCH_SPREAD = 0.8
"""The standard deviation of each branch beside it."""
SLOW = 0.4
"""The factor on the medians of the branches that are slower than the tests."""
SLOW_SPREAD = 0.9
"""The further standard deviation that all those share."""
INDEPENDENT_MISFITS = 12.0
"""The number of independent measurements that a history counts as, where the model cannot follow it."""
LEAST_MISFIT = 0.0015
"""The least misfit that is assumed."""
TEST_FACTOR = 0.007
"""The scatter of the factor on each history's stress."""
EVIDENCE = 8.0
"""The gain in twice the log marginal likelihood that a kind of memory needs."""
MISFIT_LEFT = 0.8
"""The share of the misfit that it must get below."""
WORTH_HAVING = 0.002
"""The misfit, as a share of the stress, that it must remove beyond that."""
MEMORY_SCATTER = 0.03
"""The scatter of the memory's strength between specimens."""
MEMORY_DEPARTURE = 3.0
"""Its further scatter, over the misfit."""
TIME_SHIFT = 0.1
"""The scatter of the relaxation times between specimens and laboratories."""
