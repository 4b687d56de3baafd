"""All that only Gadgetron needs: its handshake, the stages, and its DICOM export."""
