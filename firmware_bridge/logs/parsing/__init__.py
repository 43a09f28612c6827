"""From bytes to columns of numbers, with no knowledge of batteries beyond the columns' names.

`text` unpacks and decodes a file within the size limits. `opening` then picks `delimited`,
`json_lines` or `workbook`. Each gives a `table.Table`: a `heading`, and blocks of text cells
under it. `numbers`, `dates`, `time_format` and `zones` parse cells as people write them, and
`fields` applies those parsers to each block, counting the rows that it leaves out.
"""
