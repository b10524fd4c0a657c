"""The paper's experiments: its simulator, its scores and bounds, and the curve that explains the cut."""
