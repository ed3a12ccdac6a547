"""Small named checks between the history and everything that uses it. Nothing stored is changed."""
