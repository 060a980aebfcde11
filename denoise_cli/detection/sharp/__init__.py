"""Hot pixels and cosmic rays: defects that are sharper than the picture. `search.py` is the way in."""
