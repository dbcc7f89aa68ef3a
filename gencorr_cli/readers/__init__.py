"""Files in, a `Source` or a `Table` out."""
