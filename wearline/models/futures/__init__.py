"""How assets advance through time under some draws."""
