"""Flat drawings of a control's place: their charts, their files, and their exact integrals over a mesh."""
