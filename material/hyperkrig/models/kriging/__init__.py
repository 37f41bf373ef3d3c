"""The models of Fuhg & Bouklas (2021), which learn the stress directly."""
