"""The energy, written once for any kind of number: arrays, UFL expressions or traced source code."""
