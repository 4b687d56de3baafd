"""What is data: flags, discards, spikes and noise, filed by slice, contrast and set."""
