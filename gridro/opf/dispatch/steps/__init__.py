"""From an iterate to the next setpoints: cuts, master problems and step control."""
