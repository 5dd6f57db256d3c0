"""Readers and writers: tables, catalogues, survey files, zdm's files and downloads.

Every table takes the same steps. `formats` has a library split it into a `table.RawTable`. A
`headers.Vocabulary` declares its quantities, each with its spellings, unit and range. A
`reading.Draft` finds their columns, reads their `cells`, and keeps each row's fault and each doubt
for a `report.Report`. A reader adds only what is particular to its kind of table.
"""
