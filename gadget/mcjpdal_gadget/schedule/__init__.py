"""The one scheduler: readouts in any order become jobs, and those become finished series."""
