"""The report's figures. They are drawn without pyplot, so no display is needed."""
