"""What models and payoffs meet through: streams, loss paths, chains, blocks and estimates."""
