"""One plan of blocks, run by threads, by shards or by Dask."""
