"""The MRD format: headers, readouts, the wire and files."""
