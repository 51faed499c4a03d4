"""Pictures of a run: figures for papers, and one self-contained page."""
