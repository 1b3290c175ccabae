"""The network as it is maintained: its yearly moves up and down, and programmes of works."""
