"""One module for each graph format, with its `read` and, if it can be written, its `write`.

`tables` holds the formats that are rows of cells, and `arrays` those that store arrays of numbers.
`byzopt.topologies.io.registry` lists them all, and says how to add one.
"""
