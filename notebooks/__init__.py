"""The notebooks that `msalign notebooks` copies out."""
