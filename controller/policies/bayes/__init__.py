"""`bayes`: a search that uses what is known of the beams' patterns, whatever their width and order."""
