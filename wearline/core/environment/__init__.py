"""How wearline meets what is around it: files, the home folder, the screen and ArviZ."""
