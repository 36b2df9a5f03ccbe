"""From weighted arrays of costs and readings to prior, posterior, VoPI and VoI."""
