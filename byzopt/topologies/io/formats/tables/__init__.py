"""Graphs as rows of cells, in delimited text or a workbook: edge lists, matrices and adjacency lists."""
