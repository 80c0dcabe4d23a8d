"""How a level becomes the probabilities of the answers. Each link is one file."""
