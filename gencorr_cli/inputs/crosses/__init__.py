"""The files of R/qtl and R/qtl2, which hold a cross with its map and its traits."""
