"""Every file that a user brings, with a folder for each family of formats."""
