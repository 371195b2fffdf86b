"""TOML to checked keys: sections, units, profiles, plug-ins, and errors that point at the line."""
