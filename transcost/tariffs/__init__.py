"""From flows and costs to charges: a module or a folder for each method."""
