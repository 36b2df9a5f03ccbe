"""The default method, which controls the error of the VoI itself."""
