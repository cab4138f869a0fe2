"""One mesh's forms, matrices and KSPs."""
