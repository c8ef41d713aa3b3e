"""Experiments made of many imputations: sensitivity, amputation and comparison."""
