"""Pictures of a network and of the paper's experiments. Only this package needs matplotlib."""
