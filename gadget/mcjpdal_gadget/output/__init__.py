"""From frames to MRD images, DICOM and a preview."""
