"""Scenes, then damage, then what a sensor or a codec does to both. Each is described once."""
