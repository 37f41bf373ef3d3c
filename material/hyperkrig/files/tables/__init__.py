"""Reading users' tables, from the bytes of a text file or workbook to `Data`.

1. `cells` splits a file into rows of text, and `sheets` chooses among a workbook's sheets.
2. `table` finds the header, the units and the numbers. `columns` interprets the columns' names,
   and `numbers` parses the cells.
3. `tensor_tables` reads a table of tensor components. `curve_tables` splits a table of lab curves
   into its tests, `curve_columns` turns one test's columns into `Data`, and `quantities` converts
   one column to a stretch or a stress.
"""
