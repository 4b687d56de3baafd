"""`mcjpdal check`: whether this installation works, or what would be made of a scan."""
