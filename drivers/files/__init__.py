"""The one layer through which files are read and written. Only `arrays` imports numpy."""
