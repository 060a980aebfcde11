"""FITS, through astropy. From FITS to FITS, all but the restored samples is copied as it stands."""
