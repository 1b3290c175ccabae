"""The network as maintained: yearly moves up and down, with a hidden phase."""
