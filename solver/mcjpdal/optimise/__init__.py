"""PDAL and its penalties. Nothing here knows of MRI."""
