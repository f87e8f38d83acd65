"""The one layer through which files are read and written. It may import the modules at the top of `drivers`.

Spelling is forgiven first: `source` picks among `table`, `records` and `arrays` by a file's name and first
lines. Meaning comes second: `names` says what a name stands for, and `load` labels each number with it, as
`Samples`. The look of the numbers may stop the reading with a question, but never chooses a meaning.
"""
