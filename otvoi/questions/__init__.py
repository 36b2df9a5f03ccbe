"""The questions around one VoI, each answered by one or more analyses."""
