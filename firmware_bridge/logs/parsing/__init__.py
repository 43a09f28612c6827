"""From bytes to named columns of numbers.

`text` unpacks and decodes a file within the size limits. `opening` then picks `delimited`,
`json_lines` or `workbook`. Each gives a `table.Table`: a header, which `heading` finds among the
first rows, and blocks of text cells under it.

`names` is the vocabulary, by which `columns` ranks a header's names for each role; `makers` lists
the habits of known loggers and cyclers. `numbers`, `dates`, `time_format` and `zones` parse cells
as people write them, and `fields` applies those parsers to each block, counting what it leaves out.
"""
