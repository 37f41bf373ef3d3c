"""The fibres that a case gives a material."""
