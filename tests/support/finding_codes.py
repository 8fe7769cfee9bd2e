def codes(result):
    """The codes of a fit's warnings, in their order."""
    return [finding.code for finding in result.findings]
