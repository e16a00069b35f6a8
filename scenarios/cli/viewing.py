def view() -> str:
    """View."""
    return ""
