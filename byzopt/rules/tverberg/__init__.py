"""The geometry of the hull rules: one point of depth β+1 in each subset of (d+1)β+1 values.

`average` is the way in. It moves the values into a `frame` in which no lie is large, then gives each subset
to the cheapest method that can vouch for its answer:

    d = 1 or β = 0   a weighted sum of the sorted values
    β = 1            `radon`: shared determinants, else reflections (`small` for d = 2 and few neighbours)
    d = 2            `plane`: shared candidate points, else as below
    any              `simplex`: a linear program with a checked answer, else `exact`

`plans` hands the same tables and limits to the compiled copy of all this, in kernels/rules/hull. So a change
here needs the same change there.

Coordinates are the first axis of every array and subsets a later one, so that NumPy's inner loops are long.
Nothing here calls BLAS or LAPACK, whose rounding differs between processors.
"""
