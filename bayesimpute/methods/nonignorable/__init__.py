"""Models in which nonrespondents differ from respondents."""
