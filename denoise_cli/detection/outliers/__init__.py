"""Hot pixels, gamma spots and dust: small things far from their surroundings. `detector.py` is the way in."""
