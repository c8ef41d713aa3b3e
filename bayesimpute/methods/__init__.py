"""One file per imputation method, behind the protocol of ``base``."""
