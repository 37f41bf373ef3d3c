"""Reading Abaqus and CalculiX input files, called decks.

meshio's reader knows neither assemblies, nor surfaces, nor most element types. Here `keywords`
parses the text, `deck` collects the nodes and elements, `sets` resolves the sets and surfaces,
`omissions` reports the rest, and `read` converts it all to `Elements`.
"""
