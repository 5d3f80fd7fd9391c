"""`auto` with several objectives, beside the papers and its peers."""
