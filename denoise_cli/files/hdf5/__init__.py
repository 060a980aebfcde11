"""HDF5 and NeXus, through h5py. From HDF5 to HDF5, one dataset is overwritten in a copy of the file."""
