"""Running a model: in this process, on workers or on a cluster."""
