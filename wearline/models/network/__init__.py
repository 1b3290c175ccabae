"""The network as it is maintained: ratings that move up and down, year by year."""
