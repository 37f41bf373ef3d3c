"""Reading users' tables, from the bytes of a text file or workbook to named columns of numbers.

1. `cells` splits a file into rows of text, and `sheets` chooses among a workbook's sheets.
2. `table` finds the header and the numbers. `columns` interprets the columns' names, `unit_rows`
   finds their units, `numbers` parses the cells, and `summary_rows` leaves out totals and means.
   `times` and `deviations` read the optional columns.
3. `tensor_tables` reads a table of tensor components. Lab curves are read in `files/curves/`.
"""
