"""Network files of other tools, turned into the three tables of a study."""
