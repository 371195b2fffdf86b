"""TCP as Linux runs it, counted in whole segments. Each file names its RFCs; docs/network.md says what is left out."""
