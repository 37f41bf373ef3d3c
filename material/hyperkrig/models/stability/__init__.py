"""Strong ellipticity: where a material loses it, and how a model is constrained to keep it."""
