"""JPEG 2000. OpenJPEG codes the samples; the boxes around them are read and written here."""
