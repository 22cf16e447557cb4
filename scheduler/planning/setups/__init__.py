"""How often setups run: which steps files share, and which are committed and kept."""
