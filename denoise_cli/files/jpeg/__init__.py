"""JPEG. Pillow decodes it. From JPEG to JPEG, only the blocks that hold a change are coded again."""
