"""The parts of a report that are about viscoelasticity and the Mullins effect."""
