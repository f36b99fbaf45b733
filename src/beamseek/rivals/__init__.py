"""The pairwise objective: rival hypotheses, and how alike their predictions are."""
