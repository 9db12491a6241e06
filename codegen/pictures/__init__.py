"""Figures. They use no pyplot state, so they need no display."""
