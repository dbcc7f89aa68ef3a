"""The steps that commands share. Only here and in the commands are all options in reach."""
