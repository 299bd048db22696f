"""Running a finished flow again, to apply its rotation or to audit it."""
