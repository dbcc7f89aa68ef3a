"""Where float64 noise ends. kernels/c/exact.c holds the same values."""

# A vector lies in a span when projection leaves less than this share of its sum of squares.
SPAN = 1e-9
# A value that equals a guard's or a filter's limit passes, however it was rounded.
GUARD = 1e-12
