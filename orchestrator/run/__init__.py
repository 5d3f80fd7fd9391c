"""One run, from a study to its result: the coordinator and what it is made of."""
