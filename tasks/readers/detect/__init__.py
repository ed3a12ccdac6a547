"""Detection: propose a mapping from a table's names and cells. The other packages carry one out."""
