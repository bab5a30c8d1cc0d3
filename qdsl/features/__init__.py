"""Matrices of features beside a table of subjects: expression files, AnnData and genotypes."""
