"""The small part of MATLAB that case files use, evaluated without executing anything."""
