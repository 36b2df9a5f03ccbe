"""Models that are programs: their input files, and the numbers in their output.

command.py           `Command`, which describes a solver and runs it
placeholders.py      the `{input}` fields of its arguments and templates
run_folder.py        the folder and the process of one run
output.py            scalar outputs, from the last line or by the user's patterns
output_patterns.py   checks that a pattern captured the last value, and all of it
vector_output.py     vector outputs, from a column of a table. It uses, in this order:
output_tables.py       where the tables are
output_titles.py       checks that the table found is the one that was meant
output_cells.py        the cells of its rows
output_headings.py     the names of its columns
output_column.py       the numbers in one column
"""
