"""From bytes to columns of numbers, with no knowledge of batteries beyond the columns' names.

`opening` picks `text` (gzip, encoding, size limits) or `workbook`. Either gives a `table.Table`:
a header, and blocks of text cells under it. `numbers` and `dates` parse cells as people write
them, and `fields` applies those parsers to each block, counting the rows that it leaves out.
"""
