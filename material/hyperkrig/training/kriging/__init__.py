"""The kriging methods of Fuhg & Bouklas (2021), which learn the stress directly."""
