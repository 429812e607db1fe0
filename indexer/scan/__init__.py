"""Every play of a catalogue's tracks in a concert, a mix or a day of radio."""
