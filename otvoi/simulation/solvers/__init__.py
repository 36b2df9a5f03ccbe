"""Models that are programs: their input files, and the numbers in their output."""
