"""TIFF, with the conventions of ImageJ, OME, MetaMorph and GDAL."""
