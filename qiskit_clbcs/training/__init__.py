"""Internal: the cost and its optimisers. The only room that imports torch, on first use."""
