"""Reading lab curves, from a table's columns to `Data`.

1. `curve_tables` splits a table into its tests.
2. `curve_columns` assigns one test's columns to axes, and chooses among them.
3. `quantities` converts one column to a stretch or a stress, and `sizes` applies the specimen's
   area and length.
"""
