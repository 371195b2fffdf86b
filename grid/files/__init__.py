"""Readers and writers of files. The mathematics in the folder above knows nothing of them."""
